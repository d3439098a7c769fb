find_package(GTest REQUIRED)

# Tests spend their time in the library, so their own code is built for a quick compile.
function(test_objects name)
  pintuck_host_objects(${name} ${ARGN})
  target_include_directories(${name} PRIVATE .)
  target_link_libraries(${name} PRIVATE GTest::gtest)
endfunction()
function(test_program name)
  add_executable(${name} ${ARGN} $<TARGET_OBJECTS:test_support>)
  target_include_directories(${name} PRIVATE .)
  target_compile_options(${name} PRIVATE -O0)
  target_link_libraries(${name} PRIVATE pintuck::pintuck GTest::gtest)
endfunction()

test_objects(test_support support/reference.cpp support/bench.cpp)
file(GLOB unit_sources CONFIGURE_DEPENDS unit/*.cpp)
test_objects(test_units ${unit_sources})
target_compile_options(test_units PRIVATE -O0)
test_program(pintuck-tests support/main.cpp api/views_test.cpp api/tools_test.cpp
  $<TARGET_OBJECTS:test_units>)

foreach(suite IN ITEMS Kernels Linalg Tucker HTucker Tolerances)
  add_test(NAME ${suite} COMMAND pintuck-tests --gtest_filter=${suite}*)
  string(APPEND named_suites ":${suite}*")
endforeach()
add_test(NAME Others COMMAND pintuck-tests --gtest_filter=-${named_suites})

# A team cannot be larger than the thread pool.
add_test(NAME TeamsOfFour COMMAND pintuck-tests --gtest_filter=Kernels/1.*:Linalg/1.Qr*)
set_tests_properties(TeamsOfFour PROPERTIES ENVIRONMENT "OMP_NUM_THREADS=4;OMP_WAIT_POLICY=passive")

add_test(NAME example.first COMMAND first)
set_tests_properties(example.first PROPERTIES PASS_REGULAR_EXPRESSION "times smaller, error .*e-0[45]")
add_test(NAME example.heat COMMAND heat)

if(PINTUCK_ENABLE_MPI)
  test_program(pintuck-mpi-tests mpi/mpi_test.cpp)
  target_link_libraries(pintuck-mpi-tests PRIVATE pintuck::mpi)
  function(mpi_test name ranks threads program)
    add_test(NAME ${name} COMMAND ${MPIEXEC_EXECUTABLE} ${MPIEXEC_NUMPROC_FLAG} ${ranks}
      $<TARGET_FILE:${program}> ${ARGN} --gtest_brief=1)
    set_tests_properties(${name} PROPERTIES TIMEOUT 600 LABELS mpi ENVIRONMENT
      "OMP_NUM_THREADS=${threads};OMP_WAIT_POLICY=passive;OMPI_ALLOW_RUN_AS_ROOT=1;OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1;OMPI_MCA_rmaps_base_oversubscribe=1;OMPI_MCA_hwloc_base_binding_policy=none;OMPI_MCA_mpi_yield_when_idle=1")
  endfunction()
  foreach(ranks IN ITEMS 1 3 4 8)
    mpi_test(mpi.${ranks} ${ranks} 1 pintuck-mpi-tests)
  endforeach()
  mpi_test(mpi.2 2 2 pintuck-mpi-tests)
  mpi_test(example.heat_mpi 3 1 heat_mpi)
endif()

if(PINTUCK_ENABLE_MPI AND PINTUCK_ENABLE_IO)
  add_executable(released-interface released/interface.cpp)
  target_compile_options(released-interface PRIVATE -O0)
  target_link_libraries(released-interface PRIVATE pintuck::mpi pintuck::io)
  mpi_test(released 1 1 released-interface ${CMAKE_CURRENT_SOURCE_DIR}/released/archives)
endif()
