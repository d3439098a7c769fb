#include "pintuck/kernels/host/micro_kernel.hpp"

#include <array>
#include <utility>

#include "pintuck/core/compensated_sum.hpp"
#include "pintuck/core/tensor.hpp"
#include "pintuck/kernels/host/simd.hpp"

#define PINTUCK_UNROLL _Pragma("GCC unroll 8")

namespace pintuck::detail::host {
namespace {

constexpr int most_vectors = vector_registers == 32 ? 4 : 3;
constexpr int most_columns = 8;

/// The widest register tile that leaves room for a column of a and one broadcast.
constexpr int columns_for(int vectors) {
  return std::min(most_columns, (vector_registers - vectors - 1) / vectors);
}

enum Variant {
  plain,
  with_norm,  ///< also adds up the squares of a, which must be whole vectors
  partial,    ///< less than one vector
  variants
};

// NOLINTBEGIN(modernize-avoid-c-arrays): these arrays are the register tile
/// If the height is no multiple of the lanes, the last vector overlaps the one before it.
template <class T, int Vectors, int Columns, Variant Kind>
class RegisterTile {
  using S = Simd<T>;
  using Vector = typename S::Vector;
  static constexpr int prefetches =
      (Index{Vectors} * vector_bytes + Prefetcher::line - 1) / Prefetcher::line;

 public:
  static double run(const SmallProduct<T>& product, Prefetcher& prefetcher) {
    const RegisterTile tile(product);
    const Index slots = product.k_size * prefetches;
    const Index work =
        product.k_size * Vectors * std::max(Columns + (Kind == with_norm ? 1 : 0), 3) +
        2 * Vectors * Columns + 8;
    double norm = 0;
    // The spans depend on which tile a thread takes next, and the rounding of the norm must not.
    constexpr Index items_in_a_sum = 16;
    Vector squares{};
    for (Index item = 0; item < product.batch;) {
      const Prefetcher::Span span = prefetcher.during(
          work, std::min(product.batch - item,
                         items_in_a_sum - (Kind == with_norm ? item % items_in_a_sum : 0)));
      std::uintptr_t ahead = span.address;
      const Index pace =
          static_cast<Index>(static_cast<float>(span.bytes) / static_cast<float>(slots)) + 1;
      // One prefetch covers a line at most.
      for (Index n = (span.bytes - slots * Prefetcher::line) * span.items; n > 0;
           n -= Prefetcher::line) {
        prefetch(std::exchange(ahead, ahead + Prefetcher::line));
      }
      const Index end = item + span.items;
      // Where arithmetic dominates, fewer prefetches leave more room for it.
      if (prefetches > 2 && Columns >= 5 && pace * prefetches <= Prefetcher::line) {
        for (; item < end; ++item) tile.compute<1>(item, ahead, pace * prefetches, squares);
      }
      for (; item < end; ++item) {
        tile.compute<prefetches>(item, ahead, std::min(pace, Prefetcher::line), squares);
      }
      if (Kind != with_norm || (item % items_in_a_sum != 0 && item < product.batch)) continue;
      for (int lane = 0; lane < S::lanes; ++lane) norm += squares[lane];
      squares = Vector{};
    }
    return norm;
  }

 private:
  explicit RegisterTile(const SmallProduct<T>& product)
      : p_(product), lanes_(static_cast<int>(product.v_size % S::lanes)) {}

  Index offset(int i) const {
    return i < Vectors - 1 || Kind != plain || i == 0 ? i * S::lanes : p_.v_size - S::lanes;
  }
  Vector load(const T* from, int i) const {
    return Kind == partial ? lanes_.load(from) : S::load(from + offset(i));
  }

  template <int Prefetches>
  [[gnu::always_inline]] void compute(Index item, std::uintptr_t& ahead, Index pace,
                                      Vector& norm) const {
    const T* a = p_.a + item * p_.a_batch;
    const T* b = p_.b + item * p_.b_batch;
    Vector sums[Columns][Vectors] = {};
    Vector squares[Vectors] = {};
    for (Index k = p_.k_size; k > 0; --k, a += p_.a_k, b += p_.b_k) {
      Vector column[Vectors];
      PINTUCK_UNROLL
      for (int i = 0; i < Vectors; ++i) {
        column[i] = S::held_in_register(load(a, i));
        if (i < Prefetches) prefetch(std::exchange(ahead, ahead + pace));
        if (Kind == with_norm) squares[i] += column[i] * column[i];
      }
      PINTUCK_UNROLL
      for (int j = 0; j < Columns; ++j) {
        const T scalar = b[j * p_.b_j];
        PINTUCK_UNROLL
        for (int i = 0; i < Vectors; ++i) sums[j][i] += column[i] * scalar;
      }
    }
    PINTUCK_UNROLL
    for (int i = 0; Kind == with_norm && i < Vectors; ++i) norm += squares[i];
    T* c = p_.c + item * p_.c_batch;
    if (p_.accumulate) {
      PINTUCK_UNROLL
      for (int j = 0; j < Columns; ++j) {
        PINTUCK_UNROLL
        for (int i = 0; i < Vectors; ++i) sums[j][i] += load(c + j * p_.c_j, i);
      }
    }
    PINTUCK_UNROLL
    for (int j = 0; j < Columns; ++j, c += p_.c_j) {
      PINTUCK_UNROLL
      for (int i = 0; i < Vectors; ++i)
        Kind == partial ? lanes_.store(c, sums[j][i]) : S::store(c + offset(i), sums[j][i]);
    }
  }

  SmallProduct<T> p_;
  typename S::Partial lanes_;
};
// NOLINTEND(modernize-avoid-c-arrays)

template <class T>
using Kernel = double (*)(const SmallProduct<T>&, Prefetcher&);

/// Whether a sum of squares for each vector still fits in the registers.
constexpr bool can_add_squares(int vectors, int columns) {
  return vectors * (columns + 2) < vector_registers;
}

template <class T, int Entry>
constexpr Kernel<T> kernel_at() {
  constexpr auto kind = static_cast<Variant>(Entry % variants);
  constexpr int columns = Entry / variants % most_columns + 1;
  constexpr int vectors = Entry / variants / most_columns + 1;
  if constexpr (columns > columns_for(vectors) || (kind == partial && vectors > 1) ||
                (kind == with_norm && !can_add_squares(vectors, columns))) {
    return nullptr;
  } else {
    return &RegisterTile<T, vectors, columns, kind>::run;
  }
}

template <class T, int... Entry>
constexpr std::array<Kernel<T>, sizeof...(Entry)> kernel_table(
    std::integer_sequence<int, Entry...> /*entries*/) {
  return {kernel_at<T, Entry>()...};
}

/// For the tiles that cannot add up the squares on the way. Their a is still in the cache.
template <class T>
double squares_of_a(const SmallProduct<T>& p) {
  using S = Simd<T>;
  const Index whole = p.v_size / S::lanes * S::lanes;
  const typename S::Partial rest(static_cast<int>(p.v_size - whole));
  double norm = 0;
  for (Index item = 0; item < p.batch; ++item) {
    std::array<typename S::Vector, most_vectors + 1> sums{};
    const T* a = p.a + item * p.a_batch;
    for (Index k = 0; k < p.k_size; ++k, a += p.a_k) {
      PINTUCK_UNROLL
      for (int i = 0; i < most_vectors; ++i) {
        if (i * S::lanes < whole) sums[i] += S::load(a + i * S::lanes) * S::load(a + i * S::lanes);
      }
      if (whole < p.v_size) sums.back() += rest.load(a + whole) * rest.load(a + whole);
    }
    for (int i = 1; i <= most_vectors; ++i) sums[0] += sums[i];
    for (int lane = 0; lane < S::lanes; ++lane) norm += sums[0][lane];
  }
  return norm;
}

/// Runs a product that fits one register tile.
template <class T>
double run_tile(const SmallProduct<T>& p, Prefetcher& prefetcher) {
  static constexpr auto table =
      kernel_table<T>(std::make_integer_sequence<int, most_vectors * most_columns * variants>());
  constexpr Index lanes = Simd<T>::lanes;
  const auto* row = &table[((p.v_size - 1) / lanes * most_columns + p.j_size - 1) * variants];
  if (p.want_norm && p.v_size % lanes == 0 && row[with_norm] != nullptr)
    return row[with_norm](p, prefetcher);
  const Kernel<T> kernel = row[p.v_size < lanes ? partial : plain];
  if (p.c_v == 1) {
    kernel(p, prefetcher);
    return p.want_norm ? squares_of_a(p) : 0;
  }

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
  return 0;
}

/// Runs a product of at most `most_vectors` vectors, cut into nearly equal groups of columns.
template <class T>
double run_columns(const SmallProduct<T>& p, Prefetcher& prefetcher) {
  const Index widest = columns_for(static_cast<int>(ceil_div(p.v_size, Simd<T>::lanes)));
  if (p.j_size <= widest) return run_tile(p, prefetcher);
  const Index groups = ceil_div(p.j_size, widest);
  const Index width = p.j_size / groups;
  const Index narrow_groups = groups * (width + 1) - p.j_size;
  SmallProduct<T> q = p;
  double norm = 0;
  const auto run = [&](Index item, Index column, Index columns) {
    q.a = p.a + item * p.a_batch;
    q.b = p.b + item * p.b_batch + column * p.b_j;
    q.c = p.c + item * p.c_batch + column * p.c_j;
    q.j_size = columns;
    q.want_norm = p.want_norm && column == 0;
    norm += run_tile(q, prefetcher);
  };
  // A call should cover many tiles: a group for as many items as stay in the first-level cache, or
  // else all groups of one item.
  const Index cached = 12288 / (p.k_size * p.v_size * Index{sizeof(T)});
  if (std::min(cached, p.batch) >= std::min<Index>(groups / 2, 4) + 1) {
    for (Index item = 0; item < p.batch; item += cached) {
      q.batch = std::min(cached, p.batch - item);
      for (Index group = 0, column = 0; group < groups; ++group, column += q.j_size) {
        run(item, column, group < narrow_groups ? width : width + 1);
      }
    }
    return norm;
  }
  q.a_batch = 0;
  const Index alone = p.want_norm ? 1 : 0;
  for (Index item = 0; item < p.batch; ++item) {
    Index column = 0;
    for (const auto& [columns, times] :
         {std::pair(width, alone), std::pair(width, narrow_groups - alone),
          std::pair(width + 1, groups - narrow_groups)}) {
      if (times == 0) continue;
      q.batch = times;
      q.b_batch = columns * p.b_j;
      q.c_batch = columns * p.c_j;
      run(item, column, columns);
      column += columns * times;
    }
  }
  return norm;
}

/// With many columns, a is read many times. A copy of a part of it, aligned and without gaps, then
/// stays in the first-level cache whatever its strides.
template <class T>
double run_strip(const SmallProduct<T>& p, Prefetcher& prefetcher) {
  using S = Simd<T>;
  if (p.j_size <= 32 || p.k_size < 16 || p.v_size < S::lanes) return run_columns(p, prefetcher);
  alignas(64) std::array<T, 16384 / sizeof(T)> packed;
  const Index lead = ceil_div(p.v_size, S::lanes) * S::lanes;
  const Index depth = ceil_div(p.k_size, ceil_div(p.k_size, count(packed) / lead));
  const Index items = p.a_batch == 0 ? 1 : p.batch;
  SmallProduct<T> q = p;
  q.a = packed.data();
  q.a_k = lead;
  q.batch = p.batch / items;
  double norm = 0;
  for (Index item = 0; item < items; ++item) {
    for (Index first = 0; first < p.k_size; first += depth) {
      q.k_size = std::min(depth, p.k_size - first);
      const T* from = p.a + item * p.a_batch + first * p.a_k;
      for (T* to = packed.data(); to < packed.data() + q.k_size * lead; to += lead, from += p.a_k) {
        PINTUCK_UNROLL
        for (int i = 0; i < most_vectors; ++i) {
          const Index at = std::min<Index>(i * S::lanes, p.v_size - S::lanes);
          S::store(to + at, S::load(from + at));
        }
      }
      q.b = p.b + item * p.b_batch + first * p.b_k;
      q.c = p.c + item * p.c_batch;
      q.accumulate = p.accumulate || first > 0;
      norm += run_columns(q, prefetcher);
    }
  }
  return norm;
}

/// A single row would use one lane of each vector, so here the vectors run along the sum.
template <class T>
void run_dots(const SmallProduct<T>& p, Prefetcher& prefetcher) {
  using S = Simd<T>;
  for (Index item = 0; item < p.batch; ++item) {
    const T* a = p.a + item * p.a_batch;
    for (Index j = 0; j < p.j_size; ++j) {
      const T* b = p.b + item * p.b_batch + j * p.b_j;
      prefetcher.burst(3 * p.k_size / S::lanes);
      std::array<typename S::Vector, 2> sums{};
      Index k = 0;
      for (; k + 2 * S::lanes <= p.k_size; k += 2 * S::lanes) {
        sums[0] += S::load(a + k) * S::load(b + k);
        sums[1] += S::load(a + k + S::lanes) * S::load(b + k + S::lanes);
      }
      T sum = 0;
      for (int lane = 0; lane < S::lanes; ++lane) sum += sums[0][lane] + sums[1][lane];
      for (; k < p.k_size; ++k) sum += a[k] * b[k];
      T& to = p.c[item * p.c_batch + j * p.c_j];
      to = p.accumulate ? to + sum : sum;
    }
  }
}

/// The height whose register tiles have enough sums in flight and need the fewest loads.
constexpr int vectors_for(Index columns, bool want_norm) {
  if (vector_registers == 32) return most_vectors;
  return columns <= (want_norm ? 3 : 4) || (columns == 8 && !want_norm) ? 3 : 2;
}

}  // namespace

template <class T>
double multiply(const SmallProduct<T>& product, Prefetcher& prefetcher) {
  constexpr Index lanes = Simd<T>::lanes;
  if (product.v_size == 1 && product.a_k == 1 && product.b_k == 1 && product.k_size >= 16 * lanes &&
      !product.want_norm) {
    run_dots(product, prefetcher);
    return 0;
  }
  const Index height = vectors_for(product.j_size, product.want_norm) * lanes;
  if (product.v_size <= height) return run_strip(product, prefetcher);
  // The last two strips share their vectors evenly, since a narrow strip wastes loads.
  const Index full =
      product.v_size % height == 0 ? product.v_size / height : ceil_div(product.v_size, height) - 2;
  const Index rest = product.v_size - full * height;
  const Index penultimate = ceil_div(rest, lanes) / 2 * lanes;
  const auto strip = [&](Index item, Index row, Index rows) {
    SmallProduct<T> q = product;
    q.a += item * product.a_batch + row;
    q.b += item * product.b_batch;
    q.c += item * product.c_batch + row * product.c_v;
    q.v_size = rows;
    return q;
  };
  double norm = 0;
  for (Index item = 0; full > 0 && item < product.batch; ++item) {
    SmallProduct<T> q = strip(item, 0, height);
    q.batch = full;
    q.a_batch = height;
    q.b_batch = 0;
    q.c_batch = height * product.c_v;
    norm += run_strip(q, prefetcher);
  }
  if (rest == 0) return norm;
  norm += run_strip(strip(0, full * height, penultimate), prefetcher);
  return norm + run_strip(strip(0, full * height + penultimate, rest - penultimate), prefetcher);
}

template <class T>
double squared_norm(const T* x, const LoopNest& nest, Prefetcher& prefetcher) {
  using S = Simd<T>;
  using Vector = typename S::Vector;
  constexpr Index stretch = 32 * S::lanes;
  const Index length = nest.extent[0];
  CompensatedSum total;
  // Short sums in the scalar's precision are folded into long sums in double.
  std::array<double, S::lanes> folded{};
  const auto fold = [&] {
    for (double& sum : folded) total.add(std::exchange(sum, 0));
  };
  Index runs = 0;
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
    while (i < length) {
      double rest = 0;
      for (const Index end = std::min(length, i + stretch); i < end; ++i) {
        const double value = from[i * nest.x_stride[0]];
        rest += value * value;
      }
      total.add(rest);
    }
    if (++runs % 256 == 0) fold();
  } while (run.advance());
  fold();
  return total.value();
}

template <class T>
Index vector_lanes() {
  return Simd<T>::lanes;
}

#define PINTUCK_INSTANTIATE(T)                                          \
  template double multiply(const SmallProduct<T>&, Prefetcher&);        \
  template double squared_norm(const T*, const LoopNest&, Prefetcher&); \
  template Index vector_lanes<T>();
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::host
