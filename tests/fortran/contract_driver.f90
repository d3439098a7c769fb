! Appends x.raw twice to the series a.ptk, for tests/python/test_contract.py.
! Usage: contract-fortran 4|8 CODING EXTENT EXTENT EXTENT
program contract_driver
  use, intrinsic :: iso_fortran_env, only: real32, real64
  use pintuck
  implicit none
  character(500) :: bytes, coding, word
  integer :: n(3), k, file
  real(real32), allocatable :: floats(:, :, :)
  real(real64), allocatable :: doubles(:, :, :)
  type(pintuck_series) :: series

  call get_command_argument(1, bytes)
  call get_command_argument(2, coding)
  do k = 1, 3
    call get_command_argument(2 + k, word)
    read (word, *) n(k)
  end do
  allocate (floats(n(1), n(2), n(3)), doubles(n(1), n(2), n(3)))
  open (newunit=file, file="x.raw", access="stream", status="old")
  if (bytes == "4") read (file) floats
  if (bytes == "8") read (file) doubles
  close (file)
  do k = 1, 2
    call series%open("a.ptk", trim(coding))
    if (bytes == "4") call series%append(floats)
    if (bytes == "8") call series%append(doubles)
    call series%close()
    coding = ""
  end do
end program
