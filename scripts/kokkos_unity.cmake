# Nearly all of Kokkos 3.4's build time goes into its headers, so its files are compiled together,
# except for two whose names would then be ambiguous.
set(CMAKE_UNITY_BUILD ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 12)
cmake_language(DEFER CALL set_source_files_properties
  core/src/impl/Kokkos_Error.cpp core/src/impl/Kokkos_HostSpace.cpp
  DIRECTORY core/src PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
