# NetCDF-C installs a CMake package only when it was itself built with CMake.
find_path(NETCDF_INCLUDE_DIR netcdf.h)
find_library(NETCDF_LIBRARY netcdf)

include(FindPackageHandleStandardArgs)
find_package_handle_standard_args(PintuckNetCDF REQUIRED_VARS NETCDF_LIBRARY NETCDF_INCLUDE_DIR)

if(PintuckNetCDF_FOUND AND NOT TARGET PintuckNetCDF::netcdf)
  add_library(PintuckNetCDF::netcdf UNKNOWN IMPORTED)
  set_target_properties(PintuckNetCDF::netcdf PROPERTIES
    IMPORTED_LOCATION ${NETCDF_LIBRARY} INTERFACE_INCLUDE_DIRECTORIES ${NETCDF_INCLUDE_DIR})
endif()
