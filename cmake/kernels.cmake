# The vectorised host kernels. Sets pintuck_kernel_objects.

file(GLOB host_kernel_sources CONFIGURE_DEPENDS pintuck/kernels/host/*.cpp)
set(on_x86 OFF)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  set(on_x86 ON)
endif()

# Builds them as pintuck_kernels<suffix> and pintuck_coding_kernels<suffix>, with the flags that follow.
function(host_kernels suffix)
  pintuck_host_objects(pintuck_kernels${suffix} ${host_kernel_sources})
  target_include_directories(pintuck_kernels${suffix} SYSTEM PRIVATE ${RANDOM123_INCLUDE_DIR})
  # Strict ISO mode turns fused multiply-add off, and errno keeps sqrt from vectorising.
  target_compile_options(pintuck_kernels${suffix} PRIVATE ${PINTUCK_KERNEL_OPTIMIZATION} ${ARGN}
    -ffp-contract=fast -fno-math-errno)
  pintuck_warnings(pintuck_kernels${suffix})

  # Streams must decode to the same bits everywhere, so these kernels fuse no multiply-add.
  pintuck_host_objects(pintuck_coding_kernels${suffix} pintuck/kernels/coding/on_host.cpp
    pintuck/kernels/coding/lanes_on_host.cpp)
  target_compile_options(pintuck_coding_kernels${suffix} PRIVATE ${PINTUCK_KERNEL_OPTIMIZATION}
    ${ARGN} -ffp-contract=off -fno-math-errno -fno-trapping-math -fopenmp-simd
    $<$<BOOL:${on_x86}>:-mprefer-vector-width=512>)
  target_compile_definitions(pintuck_coding_kernels${suffix} PRIVATE PINTUCK_OMP_SIMD)
  pintuck_warnings(pintuck_coding_kernels${suffix})
endfunction()

set(can_hide_symbols OFF)
if(on_x86 AND NOT PINTUCK_NATIVE)
  find_program(PINTUCK_GNU_LD NAMES ld.bfd ld)
  execute_process(COMMAND ${PINTUCK_GNU_LD} --help OUTPUT_VARIABLE linker_help ERROR_QUIET)
  if(CMAKE_OBJCOPY AND linker_help MATCHES "force-group-allocation")
    set(can_hide_symbols ON)
  else()
    message(WARNING "Without GNU's ld and objcopy, the kernels use only the instructions that the "
      "compiler's flags allow. Consider PINTUCK_NATIVE.")
  endif()
endif()

if(NOT can_hide_symbols)
  host_kernels("" ${pintuck_native_flags})
  set(pintuck_kernel_objects
    $<TARGET_OBJECTS:pintuck_kernels> $<TARGET_OBJECTS:pintuck_coding_kernels>)
  return()
endif()

# Each level becomes one object that shows only its table. Otherwise the linker could give the whole
# program the AVX-512 copy of an inline function, such as one of std::vector.
set(flags_v1)
set(flags_v3 -mavx2 -mfma -mbmi -mbmi2 -mpopcnt -mtune=haswell)
set(flags_v4 ${flags_v3} -mavx512f -mavx512bw -mavx512cd -mavx512dq -mavx512vl -mtune=icelake-server)
set(for_hiding -fno-lto $<$<CXX_COMPILER_ID:GNU>:-fno-gnu-unique>)
pintuck_host_objects(pintuck_dispatch pintuck/kernels/dispatch/dispatch.cpp)
pintuck_warnings(pintuck_dispatch)
set(pintuck_kernel_objects $<TARGET_OBJECTS:pintuck_dispatch>)
foreach(level IN ITEMS v1 v3 v4)
  host_kernels(_${level} ${flags_${level}} ${for_hiding})
  pintuck_host_objects(pintuck_table_${level} pintuck/kernels/dispatch/table.cpp)
  target_compile_definitions(pintuck_table_${level} PRIVATE PINTUCK_TABLE=pintuck_kernels_${level})
  target_compile_options(pintuck_table_${level} PRIVATE ${for_hiding})
  set(targets pintuck_kernels_${level} pintuck_coding_kernels_${level} pintuck_table_${level})
  list(TRANSFORM targets REPLACE ".+" "$<TARGET_OBJECTS:\\0>" OUTPUT_VARIABLE objects)
  set(joined ${CMAKE_CURRENT_BINARY_DIR}/kernels_${level}.o)
  add_custom_command(OUTPUT ${joined} DEPENDS ${targets} ${objects} COMMAND_EXPAND_LISTS VERBATIM
    COMMAND ${PINTUCK_GNU_LD} -r --force-group-allocation -o ${joined} ${objects}
    COMMAND ${CMAKE_OBJCOPY} --keep-global-symbol=pintuck_kernels_${level} ${joined})
  list(APPEND pintuck_kernel_objects ${joined})
endforeach()
