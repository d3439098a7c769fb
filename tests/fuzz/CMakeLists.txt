# Configure the whole build with -fsanitize=fuzzer-no-link,address,undefined; see docs/development.md.
foreach(parser IN ITEMS npy lists selection tree parameters scale_file metadata stream series filter)
  add_executable(fuzz-${parser} fuzz.cpp)
  target_compile_definitions(fuzz-${parser} PRIVATE PINTUCK_PARSER=${parser})
  target_link_libraries(fuzz-${parser} PRIVATE pintuck::io -fsanitize=fuzzer)
endforeach()
