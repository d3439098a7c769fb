find_package(benchmark REQUIRED)

pintuck_host_objects(pintuck_benchmarks count_benchmarks.cpp eigensolver_times.cpp field_list.cpp
  gpu_model.cpp harness.cpp machine.cpp method_benchmarks.cpp model_device.cpp suites.cpp workloads.cpp)
target_link_libraries(pintuck_benchmarks PRIVATE benchmark::benchmark)
set_source_files_properties(machine.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON
  COMPILE_OPTIONS "-O3;${pintuck_native_flags}")
pintuck_warnings(pintuck_benchmarks)

add_executable(pintuck_perf main.cpp kernel_benchmarks.cpp $<TARGET_OBJECTS:pintuck_benchmarks>)
set_target_properties(pintuck_perf PROPERTIES OUTPUT_NAME pintuck-perf
  UNITY_BUILD ${PINTUCK_UNITY_BUILD})
target_link_libraries(pintuck_perf PRIVATE pintuck Kokkos::kokkoskernels benchmark::benchmark
  LAPACK::LAPACK ${CMAKE_DL_LIBS})
target_include_directories(pintuck_perf PRIVATE ${PROJECT_BINARY_DIR}/generated)
pintuck_warnings(pintuck_perf)

if(PINTUCK_ENABLE_MPI)
  target_sources(pintuck_benchmarks PRIVATE mpi_benchmarks.cpp)
  target_link_libraries(pintuck_benchmarks PRIVATE MPI::MPI_CXX)
  target_link_libraries(pintuck_perf PRIVATE pintuck_mpi)
  target_compile_definitions(pintuck_perf PRIVATE PINTUCK_WITH_MPI)
endif()

if(PINTUCK_ENABLE_MPI)
  add_executable(pintuck_scaling scaling/main.cpp scaling/mpi_time.cpp)
  set_target_properties(pintuck_scaling PROPERTIES OUTPUT_NAME pintuck-scaling)
  target_link_libraries(pintuck_scaling PRIVATE pintuck_mpi)
  pintuck_warnings(pintuck_scaling)
  add_executable(pintuck_vlasov_memory vlasov_memory.cpp)
  set_target_properties(pintuck_vlasov_memory PROPERTIES OUTPUT_NAME pintuck-vlasov-memory)
  target_link_libraries(pintuck_vlasov_memory PRIVATE pintuck_mpi)
  add_dependencies(pintuck_perf pintuck_scaling pintuck_vlasov_memory)
endif()

# The same program for SimGrid, which loads one copy of it for each rank. Each needs its own Kokkos.
find_path(SMPI_INCLUDE_DIR smpi/smpi_helpers.h)
find_library(SIMGRID_LIBRARY simgrid)
get_target_property(kokkos_type Kokkos::kokkoscore TYPE)
if(SMPI_INCLUDE_DIR AND SIMGRID_LIBRARY AND kokkos_type STREQUAL STATIC_LIBRARY
   AND NOT BUILD_SHARED_LIBS AND NOT Kokkos_ENABLE_CUDA AND NOT Kokkos_ENABLE_HIP)
  add_library(pintuck_simulated MODULE scaling/main.cpp
    ${PROJECT_SOURCE_DIR}/src/pintuck/mpi/mpi_peers.cpp)
  set_target_properties(pintuck_simulated PROPERTIES OUTPUT_NAME pintuck-simulated PREFIX ""
    SUFFIX "" LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
  target_include_directories(pintuck_simulated SYSTEM BEFORE PRIVATE ${SMPI_INCLUDE_DIR}/smpi)
  target_compile_options(pintuck_simulated PRIVATE
    "SHELL:-include ${CMAKE_CURRENT_SOURCE_DIR}/scaling/simulated_mpi.h")
  target_compile_definitions(pintuck_simulated PRIVATE PINTUCK_SIMULATED)
  target_link_libraries(pintuck_simulated PRIVATE pintuck ${SIMGRID_LIBRARY})
  add_dependencies(pintuck_perf pintuck_simulated)
  install(TARGETS pintuck_simulated DESTINATION ${CMAKE_INSTALL_BINDIR} COMPONENT tools)
endif()

# The scripts find the programs from where they lie.
install(DIRECTORY ./ DESTINATION ${CMAKE_INSTALL_DATADIR}/pintuck/perf COMPONENT tools
  FILES_MATCHING PATTERN *.py PATTERN *.xml PATTERN __pycache__ EXCLUDE)
file(RELATIVE_PATH bin_to_scripts ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_DATADIR}/pintuck/perf)
file(CONFIGURE OUTPUT pintuck-perf-suite @ONLY CONTENT [=[#!/bin/sh
bin=$(dirname "$(readlink -f "$0")")
exec python3 "$bin/@bin_to_scripts@/suite.py" --bin "$bin" --installed "$@"
]=])
install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/pintuck-perf-suite TYPE BIN COMPONENT tools)
