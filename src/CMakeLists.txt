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

include(${PROJECT_SOURCE_DIR}/cmake/kernels.cmake)

sources_in(algorithm_sources pintuck/core pintuck/linalg pintuck/source pintuck/bases
  pintuck/accuracy pintuck/tucker pintuck/htucker pintuck/algebra pintuck/cross
  pintuck/incremental pintuck/synthetic pintuck/prepare pintuck/codec
  pintuck/codec/* pintuck/api)
pintuck_host_objects(pintuck_algorithms ${algorithm_sources} pintuck/kernels/multi_ttm.cpp
  pintuck/kernels/sample.cpp pintuck/backend/cpu_device.cpp pintuck/backend/huge_pages.cpp
  pintuck/backend/host_threads.cpp pintuck/kernels/team_pass.cpp pintuck/kernels/ttm_plan.cpp)
target_link_libraries(pintuck_algorithms PRIVATE ZLIB::ZLIB)
target_include_directories(pintuck_algorithms SYSTEM PRIVATE ${RANDOM123_INCLUDE_DIR})
# A stable grid must be the same on every machine.
target_compile_options(pintuck_algorithms PRIVATE -ffp-contract=off)
pintuck_warnings(pintuck_algorithms)

public_library(pintuck pintuck pintuck/backend/backends.cpp
  ${pintuck_kernel_objects} $<TARGET_OBJECTS:pintuck_algorithms>)
target_compile_features(pintuck PUBLIC cxx_std_17)
target_include_directories(pintuck PUBLIC
  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_include_directories(pintuck SYSTEM PRIVATE ${RANDOM123_INCLUDE_DIR})
target_link_libraries(pintuck PUBLIC Kokkos::kokkos
  PRIVATE Kokkos::kokkoskernels LAPACK::LAPACK ZLIB::ZLIB)
if(Kokkos_ENABLE_CUDA)
  target_link_libraries(pintuck PRIVATE ${PINTUCK_CUBLAS} ${PINTUCK_CUSOLVER})
endif()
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
  target_link_libraries(pintuck_commands PRIVATE ZLIB::ZLIB CLI11::CLI11 nlohmann_json::nlohmann_json)
  target_include_directories(pintuck_commands PRIVATE ${PROJECT_BINARY_DIR}/generated)
  pintuck_warnings(pintuck_commands)
  add_executable(pintuck_cli cli/main.cpp $<TARGET_OBJECTS:pintuck_commands>)
  set_target_properties(pintuck_cli PROPERTIES OUTPUT_NAME pintuck)
  target_link_libraries(pintuck_cli PRIVATE pintuck_io HDF5::HDF5 ZLIB::ZLIB)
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

add_custom_target(pintuck_plugins)

if(PINTUCK_ENABLE_FILTER)
  add_library(pintuck_hdf5_filter MODULE plugins/hdf5/filter.cpp plugins/hdf5/caller.cpp)
  set_target_properties(pintuck_hdf5_filter PROPERTIES OUTPUT_NAME h5pintuck
    LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib/hdf5 INSTALL_RPATH "$ORIGIN/..")
  target_include_directories(pintuck_hdf5_filter SYSTEM PRIVATE ${HDF5_INCLUDE_DIRS})
  target_link_libraries(pintuck_hdf5_filter PRIVATE pintuck ${CMAKE_DL_LIBS})
  keep_to_itself(pintuck_hdf5_filter)
  add_dependencies(pintuck_plugins pintuck_hdf5_filter)
  pintuck_warnings(pintuck_hdf5_filter)
  install(TARGETS pintuck_hdf5_filter DESTINATION ${CMAKE_INSTALL_LIBDIR}/hdf5 COMPONENT filter)
endif()

if(PINTUCK_ENABLE_ADIOS2)
  add_library(pintuck_adios2_operator MODULE plugins/adios2/operator.cpp)
  set_target_properties(pintuck_adios2_operator PROPERTIES OUTPUT_NAME PintuckOperator
    LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib/adios2 INSTALL_RPATH "$ORIGIN/..")
  target_include_directories(pintuck_adios2_operator SYSTEM PRIVATE ${ADIOS2_INCLUDE_DIR})
  target_link_libraries(pintuck_adios2_operator PRIVATE pintuck)
  keep_to_itself(pintuck_adios2_operator)
  add_dependencies(pintuck_plugins pintuck_adios2_operator)
  pintuck_warnings(pintuck_adios2_operator)
  install(TARGETS pintuck_adios2_operator DESTINATION ${CMAKE_INSTALL_LIBDIR}/adios2 COMPONENT adios2)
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
