! Codes a field, and appends time steps of it to waves.ptk. A second run carries on.
program waves
  use, intrinsic :: iso_fortran_env, only: int8, real32, real64
  use pintuck
  implicit none
  real(real64), parameter :: bound = 1e-3_real64
  real(real32) :: u(0:61, 0:41), copy(60, 40)
  integer(int8), allocatable :: stream(:)
  type(pintuck_series) :: series
  integer :: first, step, i, j, stat

  call series%open("waves.ptk", pintuck_max_error, bound)
  first = series%steps() + 1
  do step = first, first + 4
    do concurrent(i=0:61, j=0:41)
      u(i, j) = sin(0.1*i - 0.2*step)*cos(0.07*j)
    end do
    call series%append(u(1:60, 1:40))
    call series%flush()
  end do
  call series%read(series%steps(), copy)
  if (maxval(abs(copy - u(1:60, 1:40))) > bound) error stop "the last step is off"
  print "(i0, a)", series%steps(), " steps"
  call series%close()

  call pintuck_encode(u(1:60, 1:40), pintuck_rmse, bound, stream)
  call pintuck_decode(stream, copy)
  if (norm2(copy - u(1:60, 1:40))/sqrt(real(size(copy))) > bound) error stop "the stream is off"
  print "(i0, a, i0, a)", size(copy), " values in ", size(stream), " bytes"
  call pintuck_decode(stream, u, stat)
  if (stat /= 0) print "(2a)", "as expected: ", pintuck_error()
  deallocate (stream)
end program
