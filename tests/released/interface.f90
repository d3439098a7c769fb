! A program written against the second release's Fortran module. Add to it, but change nothing.
program released
  use, intrinsic :: iso_fortran_env, only: int8, real32, real64
  use pintuck
  implicit none
  real(real64) :: x(30, 20), y(30, 20)
  real(real32) :: narrow(30, 20)
  integer(int8), allocatable :: stream(:)
  type(pintuck_series) :: series
  integer :: i, stat, unit

  x = reshape([(cos(0.01_real64*i), i=1, 600)], shape(x))
  call pintuck_encode(x, pintuck_tolerance, 1e-5_real64, stream)
  call pintuck_decode(stream, y)
  if (norm2(x - y) > 1e-5_real64*norm2(x)) error stop "tolerance"
  call pintuck_encode(x, pintuck_psnr, 100.0_real64, stream, stat=stat)
  call pintuck_decode(stream, y, stat=stat)
  if (stat /= 0 .or. maxval(abs(x - y)) > 1e-3_real64) error stop "psnr"
  call pintuck_encode(real(x, real32), pintuck_rmse, 1e-4_real64, stream)
  call pintuck_decode(stream, narrow)
  if (maxval(abs(x - narrow)) > 1e-3_real64) error stop "rmse"
  call pintuck_decode(stream, y(1:3, :), stat)
  if (stat == 0 .or. len(pintuck_error()) == 0) error stop "a wrong shape"
  deallocate (stream)

  open (newunit=unit, file="released-fortran.ptk")
  close (unit, status="delete")
  do i = 1, 2
    call series%open("released-fortran.ptk", pintuck_max_error, 1e-3_real64, stat=stat)
    call series%append(i*x, stat=stat)
    call series%flush(stat=stat)
    if (stat /= 0 .or. series%steps() /= i) error stop "steps"
    call series%read(i, y, stat=stat)
    if (maxval(abs(i*x - y)) > 1e-3_real64) error stop "a step"
    call series%close(stat=stat)
  end do
end program
