get_filename_component(compiler_name ${CMAKE_CXX_COMPILER} NAME)
set(pintuck_host_only_flags)
if(compiler_name MATCHES "nvcc_wrapper")
  set(pintuck_host_only_flags --host-only)
endif()

set(pintuck_native_flags)
if(PINTUCK_NATIVE)
  if(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64|ppc")
    set(pintuck_native_flags -mcpu=native)
  else()
    set(pintuck_native_flags -march=native)
  endif()
endif()

# Objects that include no Kokkos header. The host compiler builds them, also in a CUDA build.
function(pintuck_host_objects name)
  add_library(${name} OBJECT ${ARGN})
  # The standard headers take most of the time, so the files of a folder are compiled as one.
  set_target_properties(${name} PROPERTIES POSITION_INDEPENDENT_CODE ON
    UNITY_BUILD ${PINTUCK_UNITY_BUILD} UNITY_BUILD_MODE GROUP)
  foreach(source IN LISTS ARGN)
    get_filename_component(path ${source} ABSOLUTE)
    get_filename_component(folder ${path} DIRECTORY)
    string(REGEX REPLACE "/formats/.*" "/formats" folder ${folder})
    get_filename_component(group ${folder} NAME)
    set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${group})
  endforeach()
  target_compile_features(${name} PRIVATE cxx_std_17)
  target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR}/src)
  target_compile_options(${name} PRIVATE ${pintuck_host_only_flags})
endfunction()

function(pintuck_warnings name)
  if(CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
    target_compile_options(${name} PRIVATE -Wall -Wextra -Wshadow
      $<$<AND:$<CXX_COMPILER_ID:GNU>,$<BOOL:${PINTUCK_UNITY_BUILD}>>:-Wno-subobject-linkage>
      $<$<BOOL:${PINTUCK_WARNINGS_AS_ERRORS}>:-Werror>)
  endif()
endfunction()
