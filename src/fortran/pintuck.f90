! pintuck for Fortran, over the C interface. Arrays are real(c_float) or real(c_double), of any
! rank. As with allocate, an error stops the program unless `stat` is given.
module pintuck
  use, intrinsic :: iso_c_binding
  implicit none
  private
  public :: pintuck_encode, pintuck_decode, pintuck_error, pintuck_filter_parameters

  integer(c_int), parameter, public :: pintuck_tolerance = 1, pintuck_rmse = 2
  integer(c_int), parameter, public :: pintuck_psnr = 3, pintuck_max_error = 4
  integer(c_int), parameter, public :: pintuck_rel_error = 5, pintuck_ratio = 6
  integer(c_int), parameter, public :: pintuck_filter_id = 47101

  ! Copies of a series share its file, so the end of one flushes it, and only `close` closes it.
  type, public :: pintuck_series
    type(c_ptr), private :: handle = c_null_ptr
  contains
    procedure :: flush => series_flush, close => series_close
    procedure :: steps => series_steps, time => series_time, cut_back => series_cut_back
    procedure, private :: series_open, series_open_with, append_32, append_64, read_32, read_64
    generic :: open => series_open, series_open_with
    generic :: append => append_32, append_64
    generic :: read => read_32, read_64
    final :: series_final
  end type

  interface pintuck_encode
    module procedure encode_32, encode_64, encode_32_with, encode_64_with
  end interface
  interface pintuck_decode
    module procedure decode_32, decode_64
  end interface

  type, bind(c) :: c_array
    type(c_ptr) :: data
    integer(c_int) :: type, order
    type(c_ptr) :: shape, strides
  end type

  ! A c_array, and what it points to.
  type :: described
    type(c_array) :: array
    integer(c_int64_t) :: shape(15), strides(15)
  end type

  interface
    type(c_ptr) function c_error() bind(c, name="pintuck_error")
      import
    end function
    integer(c_size_t) function c_length(text) bind(c, name="strlen")
      import
      type(c_ptr), value :: text
    end function
    subroutine c_free(memory) bind(c, name="free")
      import
      type(c_ptr), value :: memory
    end subroutine
    integer(c_int) function c_encode(x, target, value, stream, size) bind(c, name="pintuck_encode")
      import
      type(c_array), intent(in) :: x
      integer(c_int), value :: target
      real(c_double), value :: value
      type(c_ptr), intent(out) :: stream
      integer(c_size_t), intent(out) :: size
    end function
    integer(c_int) function c_encode_with(x, coding, stream, size) &
      bind(c, name="pintuck_encode_with")
      import
      type(c_array), intent(in) :: x
      character(kind=c_char), intent(in) :: coding(*)
      type(c_ptr), intent(out) :: stream
      integer(c_size_t), intent(out) :: size
    end function
    integer(c_int) function c_open_with(path, coding, series) &
      bind(c, name="pintuck_series_open_with")
      import
      character(kind=c_char), intent(in) :: path(*), coding(*)
      type(c_ptr), intent(out) :: series
    end function
    integer(c_int) function c_append_at(series, step, time) bind(c, name="pintuck_series_append_at")
      import
      type(c_ptr), value :: series
      type(c_array), intent(in) :: step
      real(c_double), value :: time
    end function
    integer(c_int) function c_time(series, step, time) bind(c, name="pintuck_series_time")
      import
      type(c_ptr), value :: series
      integer(c_int64_t), value :: step
      real(c_double), intent(out) :: time
    end function
    integer(c_int) function c_cut_back(series, steps) bind(c, name="pintuck_series_cut_back")
      import
      type(c_ptr), value :: series
      integer(c_int64_t), value :: steps
    end function
    subroutine c_flush_if_open(series) bind(c, name="pintuck_series_flush_if_open")
      import
      type(c_ptr), value :: series
    end subroutine
    integer(c_int) function c_parameters(coding, words, n) bind(c, name="pintuck_filter_parameters")
      import
      character(kind=c_char), intent(in) :: coding(*)
      integer(c_int), intent(out) :: words(*)
      integer(c_size_t), intent(out) :: n
    end function
    integer(c_int) function c_decode(stream, size, out) bind(c, name="pintuck_decode")
      import
      integer(c_int8_t), intent(in) :: stream(*)
      integer(c_size_t), value :: size
      type(c_array), intent(in) :: out
    end function
    integer(c_int) function c_open(path, target, value, series) bind(c, name="pintuck_series_open")
      import
      character(kind=c_char), intent(in) :: path(*)
      integer(c_int), value :: target
      real(c_double), value :: value
      type(c_ptr), intent(out) :: series
    end function
    integer(c_int) function c_append(series, step) bind(c, name="pintuck_series_append")
      import
      type(c_ptr), value :: series
      type(c_array), intent(in) :: step
    end function
    integer(c_int) function c_flush(series) bind(c, name="pintuck_series_flush")
      import
      type(c_ptr), value :: series
    end function
    integer(c_int) function c_steps(series, steps) bind(c, name="pintuck_series_steps")
      import
      type(c_ptr), value :: series
      integer(c_int64_t), intent(out) :: steps
    end function
    integer(c_int) function c_read(series, step, out) bind(c, name="pintuck_series_read")
      import
      type(c_ptr), value :: series
      integer(c_int64_t), value :: step
      type(c_array), intent(in) :: out
    end function
    integer(c_int) function c_close(series) bind(c, name="pintuck_series_close")
      import
      type(c_ptr), value :: series
    end function
  end interface

contains

  function pintuck_error() result(message)
    character(:), allocatable :: message
    character(kind=c_char), pointer :: letters(:)
    call c_f_pointer(c_error(), letters, [c_length(c_error())])
    allocate (character(size(letters)) :: message)
    message = transfer(letters, message)
  end function

  subroutine check(status, stat)
    use, intrinsic :: iso_fortran_env, only: error_unit
    integer(c_int), intent(in) :: status
    integer, intent(out), optional :: stat
    if (present(stat)) then
      stat = status
    else if (status /= 0) then
      write (error_unit, "(2a)") "pintuck: ", pintuck_error()
      error stop 1
    end if
  end subroutine

  subroutine describe(it, data, bits, extents)
    type(described), intent(out), target :: it
    type(c_ptr), intent(in) :: data
    integer, intent(in) :: bits
    integer(c_int64_t), intent(in) :: extents(:)
    integer :: k
    do k = 1, size(extents)
      it%shape(k) = extents(k)
      it%strides(k) = product(extents(:k - 1))
    end do
    it%array = c_array(data, bits/8, size(extents), c_loc(it%shape), c_loc(it%strides))
  end subroutine

  subroutine encode_described(it, target, value, stream, stat)
    type(described), intent(in), target :: it
    integer(c_int), intent(in) :: target
    real(c_double), intent(in) :: value
    integer(c_int8_t), allocatable, intent(out) :: stream(:)
    integer, intent(out), optional :: stat
    type(c_ptr) :: memory
    integer(c_size_t) :: length
    call check(c_encode(it%array, target, value, memory, length), stat)
    call take(memory, length, stream)
  end subroutine

  subroutine encode_described_with(it, coding, stream, stat)
    type(described), intent(in), target :: it
    character(*), intent(in) :: coding
    integer(c_int8_t), allocatable, intent(out) :: stream(:)
    integer, intent(out), optional :: stat
    type(c_ptr) :: memory
    integer(c_size_t) :: length
    call check(c_encode_with(it%array, coding//c_null_char, memory, length), stat)
    call take(memory, length, stream)
  end subroutine

  subroutine take(memory, length, stream)
    type(c_ptr), intent(in) :: memory
    integer(c_size_t), intent(in) :: length
    integer(c_int8_t), allocatable, intent(out) :: stream(:)
    integer(c_int8_t), pointer :: bytes(:)
    if (.not. c_associated(memory)) return
    call c_f_pointer(memory, bytes, [length])
    stream = bytes
    call c_free(memory)
  end subroutine

  subroutine append_described(series, it, stat, time)
    class(pintuck_series), intent(inout) :: series
    type(described), intent(in), target :: it
    integer, intent(out), optional :: stat
    real(c_double), intent(in), optional :: time
    integer(c_int) :: status
    integer :: ignored
    if (present(time)) then
      status = c_append_at(series%handle, it%array, time)
    else
      status = c_append(series%handle, it%array)
    end if
    ! The program is about to stop, and only closing removes a new file that has got no step.
    if (status /= 0 .and. .not. present(stat)) call series%close(ignored)
    call check(status, stat)
  end subroutine

  subroutine encode_32_with(x, coding, stream, stat)
    real(c_float), intent(in), contiguous, target :: x(..)
    character(*), intent(in) :: coding
    integer(c_int8_t), allocatable, intent(out) :: stream(:)
    integer, intent(out), optional :: stat
    type(described), target :: it
    call describe(it, c_loc(x), 32, shape(x, c_int64_t))
    call encode_described_with(it, coding, stream, stat)
  end subroutine

  subroutine encode_64_with(x, coding, stream, stat)
    real(c_double), intent(in), contiguous, target :: x(..)
    character(*), intent(in) :: coding
    integer(c_int8_t), allocatable, intent(out) :: stream(:)
    integer, intent(out), optional :: stat
    type(described), target :: it
    call describe(it, c_loc(x), 64, shape(x, c_int64_t))
    call encode_described_with(it, coding, stream, stat)
  end subroutine

  subroutine encode_32(x, target, value, stream, stat)
    real(c_float), intent(in), contiguous, target :: x(..)
    integer(c_int), intent(in) :: target
    real(c_double), intent(in) :: value
    integer(c_int8_t), allocatable, intent(out) :: stream(:)
    integer, intent(out), optional :: stat
    type(described), target :: it
    call describe(it, c_loc(x), 32, shape(x, c_int64_t))
    call encode_described(it, target, value, stream, stat)
  end subroutine

  subroutine decode_32(stream, x, stat)
    integer(c_int8_t), intent(in) :: stream(:)
    real(c_float), intent(inout), contiguous, target :: x(..)
    integer, intent(out), optional :: stat
    type(described), target :: it
    call describe(it, c_loc(x), 32, shape(x, c_int64_t))
    call check(c_decode(stream, size(stream, kind=c_size_t), it%array), stat)
  end subroutine

  subroutine append_32(series, x, stat, time)
    class(pintuck_series), intent(inout) :: series
    real(c_float), intent(in), contiguous, target :: x(..)
    integer, intent(out), optional :: stat
    real(c_double), intent(in), optional :: time
    type(described), target :: it
    call describe(it, c_loc(x), 32, shape(x, c_int64_t))
    call append_described(series, it, stat, time)
  end subroutine

  ! Steps count from 1.
  subroutine read_32(series, step, x, stat)
    class(pintuck_series), intent(in) :: series
    integer, intent(in) :: step
    real(c_float), intent(inout), contiguous, target :: x(..)
    integer, intent(out), optional :: stat
    type(described), target :: it
    call describe(it, c_loc(x), 32, shape(x, c_int64_t))
    call check(c_read(series%handle, step - 1_c_int64_t, it%array), stat)
  end subroutine

  subroutine encode_64(x, target, value, stream, stat)
    real(c_double), intent(in), contiguous, target :: x(..)
    integer(c_int), intent(in) :: target
    real(c_double), intent(in) :: value
    integer(c_int8_t), allocatable, intent(out) :: stream(:)
    integer, intent(out), optional :: stat
    type(described), target :: it
    call describe(it, c_loc(x), 64, shape(x, c_int64_t))
    call encode_described(it, target, value, stream, stat)
  end subroutine

  subroutine decode_64(stream, x, stat)
    integer(c_int8_t), intent(in) :: stream(:)
    real(c_double), intent(inout), contiguous, target :: x(..)
    integer, intent(out), optional :: stat
    type(described), target :: it
    call describe(it, c_loc(x), 64, shape(x, c_int64_t))
    call check(c_decode(stream, size(stream, kind=c_size_t), it%array), stat)
  end subroutine

  subroutine append_64(series, x, stat, time)
    class(pintuck_series), intent(inout) :: series
    real(c_double), intent(in), contiguous, target :: x(..)
    integer, intent(out), optional :: stat
    real(c_double), intent(in), optional :: time
    type(described), target :: it
    call describe(it, c_loc(x), 64, shape(x, c_int64_t))
    call append_described(series, it, stat, time)
  end subroutine

  ! Steps count from 1.
  subroutine read_64(series, step, x, stat)
    class(pintuck_series), intent(in) :: series
    integer, intent(in) :: step
    real(c_double), intent(inout), contiguous, target :: x(..)
    integer, intent(out), optional :: stat
    type(described), target :: it
    call describe(it, c_loc(x), 64, shape(x, c_int64_t))
    call check(c_read(series%handle, step - 1_c_int64_t, it%array), stat)
  end subroutine

  subroutine series_open(series, path, target, value, stat)
    class(pintuck_series), intent(inout) :: series
    character(*), intent(in) :: path
    integer(c_int), intent(in) :: target
    real(c_double), intent(in) :: value
    integer, intent(out), optional :: stat
    call series%close()
    call check(c_open(trim(path)//c_null_char, target, value, series%handle), stat)
  end subroutine

  subroutine series_open_with(series, path, coding, stat)
    class(pintuck_series), intent(inout) :: series
    character(*), intent(in) :: path, coding
    integer, intent(out), optional :: stat
    call series%close()
    call check(c_open_with(trim(path)//c_null_char, coding//c_null_char, series%handle), stat)
  end subroutine

  real(c_double) function series_time(series, step)
    class(pintuck_series), intent(in) :: series
    integer, intent(in) :: step
    call check(c_time(series%handle, step - 1_c_int64_t, series_time))
  end function

  subroutine series_cut_back(series, steps, stat)
    class(pintuck_series), intent(inout) :: series
    integer, intent(in) :: steps
    integer, intent(out), optional :: stat
    call check(c_cut_back(series%handle, int(steps, c_int64_t)), stat)
  end subroutine

  impure elemental subroutine series_final(series)
    type(pintuck_series), intent(inout) :: series
    call c_flush_if_open(series%handle)
  end subroutine

  ! For h5pset_filter_f and nf90_def_var_filter.
  function pintuck_filter_parameters(coding) result(words)
    character(*), intent(in) :: coding
    integer(c_int), allocatable :: words(:)
    integer(c_int) :: room(32)
    integer(c_size_t) :: n
    call check(c_parameters(coding//c_null_char, room, n))
    words = room(:n)
  end function

  subroutine series_flush(series, stat)
    class(pintuck_series), intent(inout) :: series
    integer, intent(out), optional :: stat
    call check(c_flush(series%handle), stat)
  end subroutine

  integer function series_steps(series)
    class(pintuck_series), intent(in) :: series
    integer(c_int64_t) :: steps
    call check(c_steps(series%handle, steps))
    series_steps = int(steps)
  end function

  subroutine series_close(series, stat)
    class(pintuck_series), intent(inout) :: series
    integer, intent(out), optional :: stat
    call check(c_close(series%handle), stat)
    series%handle = c_null_ptr
  end subroutine

end module
