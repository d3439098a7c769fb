! The calls that take a target as text, and a series that is never closed.
program fortran_interface
  use, intrinsic :: iso_fortran_env
  use pintuck
  implicit none
  real(real64) :: x(40, 30), y(40, 30)
  integer(int8), allocatable :: stream(:)
  type(pintuck_series) :: again
  integer :: i, stat

  x = reshape([(max(0.0_real64, sin(0.01_real64*i))**8, i=1, size(x))], shape(x))
  call pintuck_encode(x, "rel_error=0.01 effort=fast", stream)
  call pintuck_decode(stream, y)
  if (any(abs(y - x) > 0.01*x) .or. size(stream) > 2*size(x)) error stop "the relative bound"
  call pintuck_encode(x, "rmse=0.01 keep=0 keep_sum=true", stream)
  call pintuck_decode(stream, y)
  if (abs(sum(y - x)) > 1e-9 .or. any(x <= 0 .and. abs(y) > 0)) error stop "what is kept"
  call pintuck_encode(x, "rmse=much", stream, stat=stat)
  if (stat == 0 .or. index(pintuck_error(), "much") == 0) error stop "the message"

  call write_and_forget()
  call execute_command_line("cp forgotten.ptk copy.ptk")
  call again%open("copy.ptk", "max_error=1e-3")
  if (again%steps() /= 2) error stop "the final procedure has not flushed"
  if (abs(again%time(2) - 0.5) > 0) error stop "the time"
  call again%close()

contains
  subroutine write_and_forget()
    type(pintuck_series) :: series
    call series%open("forgotten.ptk", "max_error=1e-3")
    call series%cut_back(0)
    call series%append(x, time=0.25_real64)
    call series%append(x, time=0.5_real64)
  end subroutine
end program
