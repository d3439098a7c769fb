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
  sources_in(io_sources pintuck/formats pintuck/formats/* pintuck/archive pintuck/repack)
  pintuck_host_objects(pintuck_io_objects ${io_sources})
  target_link_libraries(pintuck_io_objects PRIVATE
    HDF5::HDF5 PintuckNetCDF::netcdf nlohmann_json::nlohmann_json ZLIB::ZLIB)
  pintuck_warnings(pintuck_io_objects)
  public_library(pintuck_io io $<TARGET_OBJECTS:pintuck_io_objects>)
  target_link_libraries(pintuck_io PUBLIC pintuck
    PRIVATE HDF5::HDF5 PintuckNetCDF::netcdf ZLIB::ZLIB)
  list(APPEND components io)

  sources_in(cli_sources cli)
  list(FILTER cli_sources EXCLUDE REGEX "/main\\.cpp$")
  pintuck_host_objects(pintuck_commands ${cli_sources})
  target_link_libraries(pintuck_commands PRIVATE CLI11::CLI11 nlohmann_json::nlohmann_json)
  target_include_directories(pintuck_commands PRIVATE ${PROJECT_BINARY_DIR}/generated)
  pintuck_warnings(pintuck_commands)
  add_executable(pintuck_cli cli/main.cpp $<TARGET_OBJECTS:pintuck_commands>)
  set_target_properties(pintuck_cli PROPERTIES OUTPUT_NAME pintuck)
  target_link_libraries(pintuck_cli PRIVATE pintuck_io HDF5::HDF5)
  pintuck_warnings(pintuck_cli)
  if(PINTUCK_ENABLE_MPI)
    target_link_libraries(pintuck_cli PRIVATE pintuck_mpi)
    target_compile_definitions(pintuck_cli PRIVATE PINTUCK_WITH_MPI)
  endif()
endif()

# A module that other programs load shows none of its Kokkos, and stays while its thread does.
function(keep_to_itself name)
  set_target_properties(${name} PROPERTIES CXX_VISIBILITY_PRESET hidden
    VISIBILITY_INLINES_HIDDEN ON INSTALL_RPATH_USE_LINK_PATH ON)
  target_link_libraries(${name} PRIVATE Threads::Threads)
  if(NOT APPLE)
    target_link_options(${name} PRIVATE LINKER:--exclude-libs,ALL LINKER:-z,nodelete)
  endif()
endfunction()

if(PINTUCK_ENABLE_FILTER)
  add_library(pintuck_hdf5_filter MODULE hdf5_filter/filter.cpp)
  set_target_properties(pintuck_hdf5_filter PROPERTIES OUTPUT_NAME h5pintuck
    LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib/hdf5 INSTALL_RPATH "$ORIGIN/..")
  target_include_directories(pintuck_hdf5_filter SYSTEM PRIVATE ${HDF5_INCLUDE_DIRS})
  target_link_libraries(pintuck_hdf5_filter PRIVATE pintuck)
  keep_to_itself(pintuck_hdf5_filter)
  pintuck_warnings(pintuck_hdf5_filter)
  install(TARGETS pintuck_hdf5_filter DESTINATION ${CMAKE_INSTALL_LIBDIR}/hdf5 COMPONENT filter)
endif()

if(PINTUCK_ENABLE_C)
  # Shared, so that a C or Fortran program needs neither a C++ linker nor Kokkos' flags.
  public_library(pintuck_c c SHARED fortran/c_interface.cpp)
  target_include_directories(pintuck_c PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/fortran>
    $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
  target_link_libraries(pintuck_c PRIVATE pintuck Threads::Threads)
  set_target_properties(pintuck_c PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
  if(NOT APPLE)
    target_link_options(pintuck_c PRIVATE LINKER:--exclude-libs,ALL LINKER:-z,nodelete)
  endif()
  install(FILES fortran/pintuck.h DESTINATION ${CMAKE_INSTALL_INCLUDEDIR} COMPONENT c)
  list(APPEND components c)
endif()

if(PINTUCK_ENABLE_FORTRAN)
  add_library(pintuck_fortran STATIC fortran/pintuck.f90)
  add_library(pintuck::fortran ALIAS pintuck_fortran)
  set(modules ${PROJECT_BINARY_DIR}/modules)
  set_target_properties(pintuck_fortran PROPERTIES EXPORT_NAME fortran
    POSITION_INDEPENDENT_CODE ON Fortran_MODULE_DIRECTORY ${modules})
  target_include_directories(pintuck_fortran PUBLIC $<BUILD_INTERFACE:${modules}>)
  target_link_libraries(pintuck_fortran PUBLIC pintuck_c)
  if(CMAKE_Fortran_COMPILER_ID STREQUAL GNU)
    target_compile_options(pintuck_fortran PRIVATE -std=f2018 -Wall
      $<$<BOOL:${PINTUCK_WARNINGS_AS_ERRORS}>:-Werror>)
  endif()
  install(FILES ${modules}/pintuck.mod DESTINATION ${CMAKE_INSTALL_INCLUDEDIR} COMPONENT fortran)
  list(APPEND components fortran)
endif()

if(PINTUCK_ENABLE_PYTHON)
  add_subdirectory(python)
endif()

set(pintuck_components ${components} PARENT_SCOPE)
