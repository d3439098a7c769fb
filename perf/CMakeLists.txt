find_package(benchmark REQUIRED)

pintuck_host_objects(pintuck_benchmarks count_benchmarks.cpp field_list.cpp gpu_model.cpp harness.cpp
  machine.cpp method_benchmarks.cpp model_device.cpp suites.cpp workloads.cpp)
target_link_libraries(pintuck_benchmarks PRIVATE benchmark::benchmark)
set_source_files_properties(machine.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON
  COMPILE_OPTIONS "-O3;${pintuck_native_flags}")
pintuck_warnings(pintuck_benchmarks)

add_executable(pintuck_perf main.cpp kernel_benchmarks.cpp $<TARGET_OBJECTS:pintuck_benchmarks>)
set_target_properties(pintuck_perf PROPERTIES OUTPUT_NAME pintuck-perf
  UNITY_BUILD ${PINTUCK_UNITY_BUILD})
target_link_libraries(pintuck_perf PRIVATE pintuck Kokkos::kokkoskernels benchmark::benchmark
  ${CMAKE_DL_LIBS})
target_include_directories(pintuck_perf PRIVATE ${PROJECT_BINARY_DIR}/generated)
pintuck_warnings(pintuck_perf)

if(PINTUCK_ENABLE_MPI)
  target_sources(pintuck_benchmarks PRIVATE mpi_benchmarks.cpp)
  target_link_libraries(pintuck_benchmarks PRIVATE MPI::MPI_CXX)
  target_link_libraries(pintuck_perf PRIVATE pintuck_mpi)
  target_compile_definitions(pintuck_perf PRIVATE PINTUCK_WITH_MPI)
endif()
