// Codes x.raw into a.ptk for tests/python/test_contract.py, through a reused Encoder or an
// mpi::Series. Usage: contract-driver encoder|series 4|8 VALUE_TYPE CODING EXTENT...

#include <fstream>
#include <iostream>

#include "pintuck/mpi.hpp"

namespace {

template <class T>
void code(const std::vector<std::string>& words) {
  const pintuck::Coding coding = pintuck::parse_coding(words[3]);
  pintuck::Extents shape;
  for (std::size_t k = 4; k < words.size(); ++k) shape.push_back(std::stol(words[k]));
  pintuck::Extents strides(shape.size(), 1);
  for (std::size_t k = shape.size() - 1; k > 0; --k) strides[k - 1] = strides[k] * shape[k];
  std::vector<T> values(strides[0] * shape[0]);
  std::ifstream("x.raw", std::ios::binary)
      .read(reinterpret_cast<char*>(values.data()),
            static_cast<std::streamsize>(values.size() * sizeof(T)));
  using Ref = pintuck::TensorRef<const T, Kokkos::HostSpace>;
  const Kokkos::DefaultHostExecutionSpace exec;
  if (words[0] == "encoder") {
    const Ref x(values.data(), shape, strides);
    pintuck::Encoder encoder(exec, x, coding.target, coding.options, words[2]);
    std::vector<std::byte> stream(encoder.max_bytes());
    encoder(x, stream);
    const auto size = static_cast<std::streamsize>(encoder(x, stream));
    std::ofstream("a.ptk", std::ios::binary).write(reinterpret_cast<char*>(stream.data()), size);
    return;
  }
  int rank = 0;
  int ranks = 1;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  pintuck::Extents offsets(shape.size(), 0);
  pintuck::Extents own = shape;
  offsets[0] = shape[0] * rank / ranks;
  own[0] = shape[0] * (rank + 1) / ranks - offsets[0];
  const Ref block(values.data() + offsets[0] * strides[0], own, strides);
  pintuck::mpi::Series(MPI_COMM_WORLD, "a.ptk", coding.target, coding.options)
      .append(exec, block, shape, offsets, {}, words[2]);
  pintuck::mpi::Series(MPI_COMM_WORLD, "a.ptk").append(exec, block, shape, offsets, {}, words[2]);
}

}  // namespace

int main(int argc, char** argv) {
  const std::vector<std::string> words(argv + 1, argv + argc);
  if (words.at(0) == "series") MPI_Init(&argc, &argv);
  int status = 0;
  try {
    const Kokkos::ScopeGuard kokkos(argc, argv);
    words.at(1) == "4" ? code<float>(words) : code<double>(words);
  } catch (const pintuck::Error& error) {
    std::cerr << "pintuck: " + std::string(error.what()) + "\n";
    status = 2;
  }
  if (words[0] == "series") MPI_Finalize();
  return status;
}
