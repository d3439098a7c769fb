#include "pintuck/kernels/host/micro_kernel.hpp"

#include <array>
#include <utility>

#include "pintuck/core/tensor.hpp"
#include "pintuck/kernels/host/simd.hpp"

#define PINTUCK_UNROLL _Pragma("GCC unroll 8")

namespace pintuck::detail::host {
namespace {

constexpr int most_vectors = vector_registers == 32 ? 4 : 2;
constexpr int most_columns = 8;

/// The widest register tile that leaves room for a column of a and one broadcast.
constexpr int columns_for(int vectors) {
  return std::min(most_columns, (vector_registers - vectors - 2) / vectors);
}

// NOLINTBEGIN(modernize-avoid-c-arrays): these arrays are the register tile
template <class T, int Vectors, int Columns, bool Ragged>
void register_tile(const SmallProduct<T>& product, Prefetcher& prefetcher) {
  using S = Simd<T>;
  using Vector = typename S::Vector;
  constexpr int last = Vectors - 1;
  const SmallProduct<T> p = product;
  const typename S::Partial tail(static_cast<int>(p.v_size - last * S::lanes));
  const auto load = [&](const T* from, int i) {
    return Ragged && i == last ? tail.load(from + i * S::lanes) : S::load(from + i * S::lanes);
  };
  const Index slots = p.k_size * Vectors;
  const Index work = slots * std::max(Columns, 3) + 4 * Vectors * Columns + 16;
  const float per_slot = 1.0F / static_cast<float>(slots);

  for (Index item = 0; item < p.batch; ++item) {
    const Prefetcher::Span span = prefetcher.during(work);
    std::uintptr_t ahead = span.address;
    Index pace = static_cast<Index>(static_cast<float>(span.bytes) * per_slot) + 1;
    if (pace > Prefetcher::line) {
      pace = Prefetcher::line;
      for (Index n = span.bytes - slots * pace; n > 0; n -= pace, ahead += pace) prefetch(ahead);
    }
    const T* a = p.a + item * p.a_batch;
    const T* b = p.b + item * p.b_batch;
    T* c = p.c + item * p.c_batch;
    Vector sums[Columns][Vectors] = {};
    for (Index k = 0; k < p.k_size; ++k) {
      Vector column[Vectors];
      PINTUCK_UNROLL
      for (int i = 0; i < Vectors; ++i) {
        column[i] = load(a + k * p.a_k, i);
        prefetch(ahead);
        ahead += pace;
      }
      PINTUCK_UNROLL
      for (int j = 0; j < Columns; ++j) {
        const T scalar = b[k * p.b_k + j * p.b_j];
        PINTUCK_UNROLL
        for (int i = 0; i < Vectors; ++i) sums[j][i] += column[i] * scalar;
      }
    }
    PINTUCK_UNROLL
    for (int j = 0; j < Columns; ++j) {
      T* to = c + j * p.c_j;
      PINTUCK_UNROLL
      for (int i = 0; i < Vectors; ++i) {
        const Vector sum = p.accumulate ? sums[j][i] + load(to, i) : sums[j][i];
        if (Ragged && i == last) {
          tail.store(to + i * S::lanes, sum);
        } else {
          S::store(to + i * S::lanes, sum);
        }
      }
    }
  }
}
// NOLINTEND(modernize-avoid-c-arrays)

template <class T>
using Kernel = void (*)(const SmallProduct<T>&, Prefetcher&);

template <class T, int... Entry>
constexpr std::array<Kernel<T>, sizeof...(Entry)> kernel_table(
    std::integer_sequence<int, Entry...> /*entries*/) {
  constexpr int row = 2 * most_columns;
  return {&register_tile<T, Entry / row + 1,
                         std::min(Entry % row / 2 + 1, columns_for(Entry / row + 1)),
                         Entry % 2 == 1>...};
}

/// Runs a product that fits one register tile.
template <class T>
void run_tile(const SmallProduct<T>& p, Prefetcher& prefetcher) {
  static constexpr auto table =
      kernel_table<T>(std::make_integer_sequence<int, most_vectors * most_columns * 2>());
  constexpr Index lanes = Simd<T>::lanes;
  const Kernel<T> kernel = table[((p.v_size - 1) / lanes * most_columns + p.j_size - 1) * 2 +
                                 (p.v_size % lanes != 0 ? 1 : 0)];
  if (p.c_v == 1) return kernel(p, prefetcher);

  // The vectors do not lie along the output: compute aside and scatter.
  constexpr Index height = most_vectors * lanes;
  alignas(vector_bytes) std::array<T, height * most_columns> aside;
  SmallProduct<T> one = p;
  one.c = aside.data();
  one.c_j = height;
  one.accumulate = false;
  one.batch = 1;
  for (Index item = 0; item < p.batch; ++item) {
    one.a = p.a + item * p.a_batch;
    one.b = p.b + item * p.b_batch;
    kernel(one, prefetcher);
    for (Index v = 0; v < p.v_size; ++v) {
      T* to = p.c + item * p.c_batch + v * p.c_v;
      for (Index j = 0; j < p.j_size; ++j) {
        to[j * p.c_j] = aside[v + j * height] + (p.accumulate ? to[j * p.c_j] : T{0});
      }
    }
  }
}

/// Runs a product of at most `most_vectors` vectors, cut into nearly equal groups of columns.
template <class T>
void run_columns(const SmallProduct<T>& p, Prefetcher& prefetcher) {
  const Index widest = columns_for(static_cast<int>(ceil_div(p.v_size, Simd<T>::lanes)));
  if (p.j_size <= widest) return run_tile(p, prefetcher);
  const Index groups = ceil_div(p.j_size, widest);
  const Index width = ceil_div(p.j_size, groups);
  const Index wide_groups = p.j_size - groups * (width - 1);
  SmallProduct<T> q = p;
  q.a_batch = 0;
  for (Index item = 0; item < p.batch; ++item) {
    Index done = 0;
    q.a = p.a + item * p.a_batch;
    for (const auto& [columns, times] :
         {std::pair(width, wide_groups), std::pair(width - 1, groups - wide_groups)}) {
      if (times == 0) continue;
      q.b = p.b + item * p.b_batch + done * p.b_j;
      q.c = p.c + item * p.c_batch + done * p.c_j;
      q.j_size = columns;
      q.batch = times;
      q.b_batch = columns * p.b_j;
      q.c_batch = columns * p.c_j;
      run_tile(q, prefetcher);
      done += columns * times;
    }
  }
}

}  // namespace

template <class T>
void multiply(const SmallProduct<T>& product, Prefetcher& prefetcher) {
  constexpr Index lanes = Simd<T>::lanes;
  constexpr Index height = most_vectors * lanes;
  if (product.v_size <= height) return run_columns(product, prefetcher);
  // The last two strips share their vectors evenly, since a narrow strip wastes loads.
  const Index full = ceil_div(product.v_size, height) - 2;
  const Index rest = product.v_size - full * height;
  const Index penultimate = ceil_div(ceil_div(rest, lanes), 2) * lanes;
  SmallProduct<T> q = product;
  q.a_batch = height;
  q.b_batch = 0;
  q.c_batch = height * product.c_v;
  for (Index item = 0; item < product.batch; ++item) {
    Index done = 0;
    q.b = product.b + item * product.b_batch;
    for (const auto& [rows, times] : {std::pair(height, full), std::pair(penultimate, Index{1}),
                                      std::pair(rest - penultimate, Index{1})}) {
      if (times == 0) continue;
      q.a = product.a + item * product.a_batch + done;
      q.c = product.c + item * product.c_batch + done * product.c_v;
      q.v_size = rows;
      q.batch = times;
      run_columns(q, prefetcher);
      done += rows * times;
    }
  }
}

template <class T>
double squared_norm(const T* x, const LoopNest& nest, Prefetcher& prefetcher) {
  using S = Simd<T>;
  using Vector = typename S::Vector;
  constexpr Index stretch = 32 * S::lanes;
  const Index length = nest.extent[0];
  double total = 0;
  // Short sums in the scalar's precision are folded into long sums in double.
  std::array<double, S::lanes> folded{};
  Odometer run(nest, 1);
  do {
    const T* from = x + run.x;
    Index i = 0;
    if (nest.x_stride[0] == 1) {
      while (i + S::lanes <= length) {
        std::array<Vector, 4> sums{};
        const Index end = std::min(length, i + stretch);
        prefetcher.burst(3 * (end - i) / S::lanes);
        for (; i + 4 * S::lanes <= end; i += 4 * S::lanes) {
          PINTUCK_UNROLL
          for (int u = 0; u < 4; ++u) {
            const Vector v = S::load(from + i + u * S::lanes);
            sums[u] += v * v;
          }
        }
        for (; i + S::lanes <= end; i += S::lanes) sums[0] += S::load(from + i) * S::load(from + i);
        const Vector sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        for (int lane = 0; lane < S::lanes; ++lane) folded[lane] += sum[lane];
      }
    }
    double rest = 0;
    for (; i < length; ++i) {
      const double value = from[i * nest.x_stride[0]];
      rest += value * value;
    }
    total += rest;
  } while (run.advance());
  for (const double sum : folded) total += sum;
  return total;
}

template <class T>
Index vector_lanes() {
  return Simd<T>::lanes;
}

#define PINTUCK_INSTANTIATE(T)                                          \
  template void multiply(const SmallProduct<T>&, Prefetcher&);          \
  template double squared_norm(const T*, const LoopNest&, Prefetcher&); \
  template Index vector_lanes<T>();
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)

}  // namespace pintuck::detail::host
