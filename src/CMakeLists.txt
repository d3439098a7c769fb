function(sources_in variable)
  list(TRANSFORM ARGN APPEND "/*.cpp")
  file(GLOB found CONFIGURE_DEPENDS ${ARGN})
  set(${variable} ${found} PARENT_SCOPE)
endfunction()

# A library that users link as pintuck::<export_name>.
function(public_library name export_name)
  add_library(${name} ${ARGN})
  add_library(pintuck::${export_name} ALIAS ${name})
  set_target_properties(${name} PROPERTIES EXPORT_NAME ${export_name} POSITION_INDEPENDENT_CODE ON
    VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR}
    INSTALL_RPATH "$ORIGIN;${CMAKE_INSTALL_RPATH}" LINKER_LANGUAGE CXX)
  pintuck_warnings(${name})
endfunction()

sources_in(kernel_sources pintuck/kernels/host)
pintuck_host_objects(pintuck_kernels ${kernel_sources} pintuck/kernels/sample.cpp)
target_include_directories(pintuck_kernels SYSTEM PRIVATE ${RANDOM123_INCLUDE_DIR})
# Strict ISO mode turns fused multiply-add off, and errno keeps sqrt from vectorising.
target_compile_options(pintuck_kernels PRIVATE ${PINTUCK_KERNEL_OPTIMIZATION}
  ${pintuck_native_flags} -ffp-contract=fast -fno-math-errno)
pintuck_warnings(pintuck_kernels)

# Streams must decode to the same bits everywhere, so these kernels fuse no multiply-add.
pintuck_host_objects(pintuck_coding_kernels pintuck/kernels/coding/on_host.cpp)
target_compile_options(pintuck_coding_kernels PRIVATE ${PINTUCK_KERNEL_OPTIMIZATION}
  ${pintuck_native_flags} -ffp-contract=off -fno-math-errno -fno-trapping-math -fopenmp-simd)
target_compile_definitions(pintuck_coding_kernels PRIVATE PINTUCK_OMP_SIMD)
if(pintuck_native_flags AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  target_compile_options(pintuck_coding_kernels PRIVATE -mprefer-vector-width=512)
endif()
pintuck_warnings(pintuck_coding_kernels)

sources_in(algorithm_sources pintuck/core pintuck/linalg pintuck/source pintuck/bases
  pintuck/accuracy pintuck/tucker pintuck/htucker pintuck/synthetic pintuck/prepare pintuck/codec
  pintuck/api)
pintuck_host_objects(pintuck_algorithms ${algorithm_sources} pintuck/kernels/multi_ttm.cpp
  pintuck/kernels/team_pass.cpp pintuck/kernels/ttm_plan.cpp)
target_link_libraries(pintuck_algorithms PRIVATE ZLIB::ZLIB)
pintuck_warnings(pintuck_algorithms)

public_library(pintuck pintuck pintuck/backend/backends.cpp
  $<TARGET_OBJECTS:pintuck_kernels> $<TARGET_OBJECTS:pintuck_coding_kernels>
  $<TARGET_OBJECTS:pintuck_algorithms>)
target_compile_features(pintuck PUBLIC cxx_std_17)
target_include_directories(pintuck PUBLIC
  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_include_directories(pintuck SYSTEM PRIVATE ${RANDOM123_INCLUDE_DIR})
target_link_libraries(pintuck PUBLIC Kokkos::kokkos
  PRIVATE Kokkos::kokkoskernels LAPACK::LAPACK ZLIB::ZLIB)
set(components core)

if(PINTUCK_ENABLE_MPI)
  sources_in(mpi_sources pintuck/mpi)
  pintuck_host_objects(pintuck_mpi_objects ${mpi_sources})
  target_link_libraries(pintuck_mpi_objects PRIVATE MPI::MPI_CXX)
  pintuck_warnings(pintuck_mpi_objects)
  public_library(pintuck_mpi mpi $<TARGET_OBJECTS:pintuck_mpi_objects>)
  target_link_libraries(pintuck_mpi PUBLIC pintuck MPI::MPI_CXX)
  list(APPEND components mpi)
endif()

if(PINTUCK_ENABLE_IO)
  sources_in(io_sources pintuck/formats pintuck/formats/* pintuck/archive)
  pintuck_host_objects(pintuck_io_objects ${io_sources})
  target_link_libraries(pintuck_io_objects PRIVATE
    HDF5::HDF5 PintuckNetCDF::netcdf nlohmann_json::nlohmann_json)
  pintuck_warnings(pintuck_io_objects)
  public_library(pintuck_io io $<TARGET_OBJECTS:pintuck_io_objects>)
  target_link_libraries(pintuck_io PUBLIC pintuck PRIVATE HDF5::HDF5 PintuckNetCDF::netcdf)
  list(APPEND components io)

  sources_in(cli_sources cli)
  list(FILTER cli_sources EXCLUDE REGEX "/main\\.cpp$")
  pintuck_host_objects(pintuck_commands ${cli_sources})
  target_link_libraries(pintuck_commands PRIVATE CLI11::CLI11 nlohmann_json::nlohmann_json)
  target_include_directories(pintuck_commands PRIVATE ${PROJECT_BINARY_DIR}/generated)
  pintuck_warnings(pintuck_commands)
  add_executable(pintuck_cli cli/main.cpp $<TARGET_OBJECTS:pintuck_commands>)
  set_target_properties(pintuck_cli PROPERTIES OUTPUT_NAME pintuck)
  target_link_libraries(pintuck_cli PRIVATE pintuck_io)
  pintuck_warnings(pintuck_cli)
  if(PINTUCK_ENABLE_MPI)
    target_link_libraries(pintuck_cli PRIVATE pintuck_mpi)
    target_compile_definitions(pintuck_cli PRIVATE PINTUCK_WITH_MPI)
  endif()
endif()

set(pintuck_components ${components} PARENT_SCOPE)
