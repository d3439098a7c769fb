# Also a project of its own, against an installed pintuck.
cmake_minimum_required(VERSION 3.22)
project(pintuck_examples LANGUAGES CXX)

if(NOT TARGET pintuck::pintuck)
  find_package(pintuck 0.1 REQUIRED OPTIONAL_COMPONENTS mpi io)
endif()

foreach(example IN ITEMS first heat sub_r_hosvd uncertainty)
  add_executable(${example} ${example}.cpp)
  target_link_libraries(${example} PRIVATE pintuck::pintuck)
endforeach()

if(TARGET pintuck::mpi)
  add_executable(heat_mpi heat_mpi.cpp)
  target_link_libraries(heat_mpi PRIVATE pintuck::mpi)
endif()

if(TARGET pintuck::io)
  add_executable(winds winds.cpp)
  target_link_libraries(winds PRIVATE pintuck::io)
endif()

if(TARGET pintuck::mpi AND TARGET pintuck::io)
  add_executable(vlasov vlasov.cpp)
  target_link_libraries(vlasov PRIVATE pintuck::mpi pintuck::io)
endif()

if(TARGET pintuck::mpi AND ADIOS2_DIR)
  enable_language(C)
  find_package(MPI REQUIRED)
  find_package(ADIOS2 2.12 REQUIRED)
  add_executable(heat_adios2 heat_adios2.cpp)
  target_link_libraries(heat_adios2 PRIVATE Kokkos::kokkos adios2::cxx_mpi MPI::MPI_CXX)
endif()

if(TARGET pintuck::fortran)
  enable_language(Fortran)
  add_executable(waves waves.f90)
  target_link_libraries(waves PRIVATE pintuck::fortran)
endif()
