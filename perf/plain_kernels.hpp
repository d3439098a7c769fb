#pragma once

// What a user of Kokkos and Kokkos Kernels would write in the place of pintuck's kernels, for a
// dense tensor whose first index is fastest.

#include <KokkosBlas1_axpby.hpp>
#include <KokkosBlas1_dot.hpp>
#include <KokkosBlas3_gemm.hpp>
#include <Kokkos_Random.hpp>

#include "pintuck/kernels.hpp"

namespace pintuck::perf::plain {

using Exec = Kokkos::DefaultExecutionSpace;
using Vector = Kokkos::View<double*, Kokkos::LayoutLeft, Exec>;
using Matrix = Kokkos::View<double**, Kokkos::LayoutLeft, Exec>;
using Columns = Kokkos::View<Index*, Exec>;

/// The entries of the modes before one, its own, and of those after it.
struct Split {
  Index faster, length, slower;

  Split(const Extents& shape, int mode)
      : faster(detail::product({shape.begin(), shape.begin() + mode})),
        length(shape[mode]),
        slower(detail::product(shape) / faster / length) {}
};

/// With replacement and unsorted, which is less than pintuck's kernel gives.
inline void sample_indices(Index population, const Columns& columns) {
  Kokkos::fill_random(columns, Kokkos::Random_XorShift64_Pool<Exec>(1), population);
}

inline void gather(const double* x, Split s, const Columns& columns, const Matrix& fibers) {
  Kokkos::parallel_for(
      "perf::gather", Kokkos::RangePolicy<Exec, Kokkos::IndexType<Index>>(0, fibers.size()),
      KOKKOS_LAMBDA(Index at) {
        const Index column = columns(at / s.length);
        fibers.data()[at] =
            x[column % s.faster + s.faster * (at % s.length + s.length * (column / s.faster))];
      });
}

inline void ttm(double* x, Split s, const Matrix& m, bool transposed, double* y) {
  const auto rows = static_cast<Index>(m.extent(transposed ? 1 : 0));
  if (s.faster == 1)
    return KokkosBlas::gemm(transposed ? "T" : "N", "N", 1.0, m, Matrix(x, s.length, s.slower), 0.0,
                            Matrix(y, rows, s.slower));
  for (Index i = 0; i < s.slower; ++i) {
    KokkosBlas::gemm("N", transposed ? "N" : "T", 1.0,
                     Matrix(x + i * s.faster * s.length, s.faster, s.length), m, 0.0,
                     Matrix(y + i * s.faster * rows, s.faster, rows));
  }
}

/// Takes the modes in the order that needs few calls. `steps` holds the results of each.
inline void multi_ttm(double* x, Extents shape, const std::vector<Matrix>& factors, bool transposed,
                      std::vector<Vector>& steps) {
  const int order = detail::count(shape);
  steps.resize(order);
  for (int i = 0; i < order; ++i) {
    const int k = transposed ? order - 1 - i : i;
    const Split split(shape, k);
    shape[k] = static_cast<Index>(factors[k].extent(transposed ? 1 : 0));
    if (steps[i].size() == 0) steps[i] = Vector("perf::step", detail::product(shape));
    ttm(x, split, factors[k], transposed, steps[i].data());
    x = steps[i].data();
  }
}

inline void gram(double* x, Split s, const Matrix& g) {
  for (Index i = 0; i < s.slower; ++i) {
    const Matrix slice(x + i * s.faster * s.length, s.faster, s.length);
    KokkosBlas::gemm("T", "N", 1.0, slice, slice, i == 0 ? 0.0 : 1.0, g);
  }
}

}  // namespace pintuck::perf::plain
