find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
execute_process(COMMAND ${Python_EXECUTABLE} -m nanobind --cmake_dir
  OUTPUT_VARIABLE nanobind_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE)
find_package(nanobind CONFIG REQUIRED)

nanobind_add_module(pintuck_python NB_SUPPRESS_WARNINGS core.cpp coding.cpp decompose.cpp formats.cpp
  history.cpp)
set_target_properties(pintuck_python PROPERTIES OUTPUT_NAME _core INSTALL_RPATH_USE_LINK_PATH ON)
target_link_libraries(pintuck_python PRIVATE pintuck_io)
target_include_directories(pintuck_python PRIVATE ${PROJECT_BINARY_DIR}/generated)
keep_to_itself(pintuck_python)
pintuck_warnings(pintuck_python)

if(SKBUILD)
  set(package pintuck)
  install(TARGETS pintuck_cli DESTINATION ${SKBUILD_SCRIPTS_DIR} COMPONENT python)
else()
  set(package lib/python${Python_VERSION_MAJOR}.${Python_VERSION_MINOR}/site-packages/pintuck)
  install(DIRECTORY pintuck/ DESTINATION ${package} COMPONENT python PATTERN __pycache__ EXCLUDE)
  # Zarr and xarray find the codecs and the backend through the metadata that pip would write.
  set(metadata ${CMAKE_CURRENT_BINARY_DIR}/pintuck-${PROJECT_VERSION}.dist-info)
  file(WRITE ${metadata}/METADATA "Metadata-Version: 2.1\nName: pintuck\nVersion: ${PROJECT_VERSION}\n")
  file(STRINGS ${PROJECT_SOURCE_DIR}/pyproject.toml entry_points REGEX "^entry-points")
  list(TRANSFORM entry_points REPLACE "^entry-points\\.\"(.*)\"\\.(.*) = \"(.*)\"$" "[\\1]\n\\2 = \\3\n")
  file(WRITE ${metadata}/entry_points.txt ${entry_points})
  install(DIRECTORY ${metadata} DESTINATION ${package}/.. COMPONENT python)
endif()
install(TARGETS pintuck_python DESTINATION ${package} COMPONENT python)
install(TARGETS pintuck_hdf5_filter DESTINATION ${package}/hdf5 COMPONENT python)
