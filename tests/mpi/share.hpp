#pragma once

#include "pintuck/mpi.hpp"
#include "support/bench.hpp"

namespace pintuck::test {

using Exec = Kokkos::DefaultExecutionSpace;
using Memory = Exec::memory_space;

inline int rank_in(MPI_Comm comm) {
  int rank = 0;
  MPI_Comm_rank(comm, &rank);
  return rank;
}

inline int size_of(MPI_Comm comm) {
  int size = 0;
  MPI_Comm_size(comm, &size);
  return size;
}

/// This rank's block of a tensor whose modes `split` are cut unevenly, in a layout of its own.
template <class T = double>
struct Share {
  Bench<T> bench;
  mpi::Placement place;
  Tensor<T> tensor;

  Share(const Array& x, const Modes& split, MPI_Comm comm = MPI_COMM_WORLD)
      : place{comm, x.shape, Extents(x.shape.size(), 0)} {
    std::vector<int> grid(split.size(), 0);
    MPI_Dims_create(size_of(comm), detail::count(grid), grid.data());
    Extents extents = x.shape;
    int rest = rank_in(comm);
    for (int i = 0; i < detail::count(split); ++i) {
      const auto edge = [&](Index part) {
        return x.shape[split[i]] * part * (part + 1) / (Index{grid[i]} * (grid[i] + 1));
      };
      const int part = std::exchange(rest, rest / grid[i]) % grid[i];
      place.offsets[split[i]] = edge(part);
      extents[split[i]] = edge(part + 1) - edge(part);
    }
    tensor = bench.put(block(x, place.offsets, extents),
                       Dice(rank_in(comm)).permutation(detail::count(extents)), 1);
  }
  TensorRef<T, Memory> ref() const {
    return {detail::RawAccess::address(tensor), tensor.extents, tensor.strides};
  }
};

inline Array smooth_with_noise(const Extents& shape) {
  Dice dice(1);
  return {shape, [&](const Extents& i) {
            return 1 / static_cast<double>(3 + i[0] + 2 * i[1] +
                                           std::accumulate(i.begin(), i.end(), Index{0})) +
                   1e-5 * dice.normal();
          }};
}

template <class Data>
void expect_same(const Array& x, const Data& alone, const Data& together) {
  const Bench<double> bench;
  EXPECT_EQ(alone.ranks(), together.ranks());
  EXPECT_EQ(alone.report.repairs, together.report.repairs);
  bench.checked_error(x, together);
  EXPECT_LT(distance(bench.expanded(alone), bench.expanded(together)), 1e-9);
}

}  // namespace pintuck::test
