# Configure the whole build with -fsanitize=fuzzer-no-link,address,undefined; see
# docs/contributing/development.md.
foreach(parser IN ITEMS npy lists selection tree parameters scale_file metadata stream series filter)
  add_executable(fuzz-${parser} fuzz.cpp)
  target_compile_definitions(fuzz-${parser} PRIVATE PINTUCK_PARSER=${parser})
  target_link_libraries(fuzz-${parser} PRIVATE pintuck::io -fsanitize=fuzzer)
endforeach()

if(PINTUCK_ENABLE_ADIOS2)
  add_executable(fuzz-adios2 fuzz_adios2.cpp ${PROJECT_SOURCE_DIR}/src/plugins/adios2/operator.cpp)
  target_include_directories(fuzz-adios2 SYSTEM PRIVATE ${ADIOS2_INCLUDE_DIR})
  target_link_libraries(fuzz-adios2 PRIVATE pintuck::pintuck -fsanitize=fuzzer)
endif()
