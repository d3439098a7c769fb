cmake_minimum_required(VERSION 3.22)
project(consumer LANGUAGES CXX)

if(DEFINED PINTUCK_GIT_URL)
  include(FetchContent)
  FetchContent_Declare(pintuck GIT_REPOSITORY ${PINTUCK_GIT_URL} GIT_TAG main)
  FetchContent_MakeAvailable(pintuck)
  add_executable(heat ${pintuck_SOURCE_DIR}/examples/heat.cpp)
  target_link_libraries(heat PRIVATE pintuck::pintuck)
  return()
endif()

find_package(pintuck 0.1 REQUIRED COMPONENTS mpi io)
add_executable(archive archive.cpp)
target_link_libraries(archive PRIVATE pintuck::io)

foreach(header IN ITEMS pintuck kernels chunks mpi io archive context text tuckermpi api/coded api/decompose
    api/operations api/plan api/result api/tensor_ref)
  file(WRITE ${PROJECT_BINARY_DIR}/alone/${header}.cpp "#include <pintuck/${header}.hpp>\n")
  list(APPEND alone ${PROJECT_BINARY_DIR}/alone/${header}.cpp)
endforeach()
add_library(headers_alone OBJECT ${alone})
target_link_libraries(headers_alone PRIVATE pintuck::mpi pintuck::io)

add_library(wrong_views OBJECT EXCLUDE_FROM_ALL wrong_views.cpp)
target_link_libraries(wrong_views PRIVATE pintuck::pintuck)
