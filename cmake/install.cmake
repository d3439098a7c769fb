include(CMakePackageConfigHelpers)

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/pintuck)

foreach(component IN LISTS pintuck_components)
  string(REPLACE "pintuck_core" "pintuck" target "pintuck_${component}")
  install(TARGETS ${target} EXPORT pintuck_${component} COMPONENT ${component})
  install(EXPORT pintuck_${component} NAMESPACE pintuck:: FILE pintuck-${component}.cmake
    DESTINATION ${package_dir} COMPONENT ${component})
endforeach()

install(DIRECTORY src/pintuck DESTINATION ${CMAKE_INSTALL_INCLUDEDIR} COMPONENT core
  FILES_MATCHING PATTERN "*.hpp"
  REGEX "/pintuck/(backend|kernels|linalg/batched.hpp|formats/(hdf5|netcdf)|codec|repack|algebra/(parts|lazy_tucker).hpp|archive/(annex|coded_contents|coded_pipeline|hdf5_arrays|series_).*)$" EXCLUDE)
foreach(header IN ITEMS codec series values/scalar_type values/value_type)
  cmake_path(GET header PARENT_PATH folder)
  install(FILES src/pintuck/codec/${header}.hpp
    DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/pintuck/codec/${folder} COMPONENT core)
endforeach()

configure_package_config_file(cmake/pintuckConfig.cmake.in pintuckConfig.cmake
  INSTALL_DESTINATION ${package_dir})
write_basic_package_version_file(pintuckConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/pintuckConfig.cmake
  ${PROJECT_BINARY_DIR}/pintuckConfigVersion.cmake cmake/FindPintuckNetCDF.cmake
  DESTINATION ${package_dir} COMPONENT core)
install(FILES LICENSE DESTINATION ${CMAKE_INSTALL_DOCDIR} COMPONENT core)

file(RELATIVE_PATH bin_to_lib ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
foreach(program IN ITEMS pintuck_cli pintuck_perf pintuck_scaling pintuck_vlasov_memory)
  if(TARGET ${program})
    set_target_properties(${program} PROPERTIES
      INSTALL_RPATH "$ORIGIN/${bin_to_lib};${CMAKE_INSTALL_RPATH}" INSTALL_RPATH_USE_LINK_PATH ON)
    install(TARGETS ${program} COMPONENT tools)
  endif()
endforeach()

if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR TGZ)
  set(CPACK_RESOURCE_FILE_LICENSE ${PROJECT_SOURCE_DIR}/LICENSE)
  set(CPACK_SOURCE_IGNORE_FILES /build/ /\\\\.git/)
  include(CPack)
endif()
