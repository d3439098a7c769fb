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
file(GLOB api_sources CONFIGURE_DEPENDS api/*.cpp)
if(NOT PINTUCK_ENABLE_IO)
  list(FILTER api_sources EXCLUDE REGEX "/archive_test\\.cpp$")
endif()
test_program(pintuck-tests support/main.cpp ${api_sources} $<TARGET_OBJECTS:test_units>)
target_link_libraries(pintuck-tests PRIVATE $<TARGET_NAME_IF_EXISTS:pintuck_io>)
set_target_properties(pintuck-tests PROPERTIES UNITY_BUILD ${PINTUCK_UNITY_BUILD})

foreach(suite IN ITEMS Kernels Linalg Tucker HTucker Tolerances TrueError Coded)
  add_test(NAME ${suite} COMMAND pintuck-tests --gtest_filter=${suite}*)
  string(APPEND named_suites ":${suite}*")
endforeach()
add_test(NAME Others COMMAND pintuck-tests --gtest_filter=-${named_suites})

# A team cannot be larger than the thread pool.
add_test(NAME TeamsOfFour COMMAND pintuck-tests --gtest_filter=Kernels/1.*:Linalg/1.Qr*)
set_tests_properties(TeamsOfFour PROPERTIES ENVIRONMENT "OMP_NUM_THREADS=4;OMP_WAIT_POLICY=passive")
add_test(NAME ManyThreads COMMAND pintuck-tests --gtest_filter=ManyThreads*)
set_tests_properties(ManyThreads PROPERTIES ENVIRONMENT "OMP_NUM_THREADS=128;OMP_WAIT_POLICY=passive")

add_test(NAME example.first COMMAND first)
set_tests_properties(example.first PROPERTIES PASS_REGULAR_EXPRESSION "times smaller, error .*e-0[45]")

add_test(NAME example.sub_r_hosvd COMMAND sub_r_hosvd)
set_tests_properties(example.sub_r_hosvd PROPERTIES PASS_REGULAR_EXPRESSION "error .*e-0[678]")

if(PINTUCK_ENABLE_C)
  add_executable(pintuck-c-tests api/c_interface.c)
  target_link_libraries(pintuck-c-tests PRIVATE pintuck::c m)
  add_test(NAME C COMMAND pintuck-c-tests)
endif()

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
  
endif()

if(PINTUCK_ENABLE_MPI AND PINTUCK_ENABLE_IO)
  add_executable(released-interface released/interface.cpp)
  target_compile_options(released-interface PRIVATE -O0)
  target_link_libraries(released-interface PRIVATE pintuck::mpi pintuck::io)
  mpi_test(released 1 1 released-interface ${CMAKE_CURRENT_SOURCE_DIR}/released/archives)
endif()
