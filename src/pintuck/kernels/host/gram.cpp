// The Gram matrix of a strided unfolding. A panel of its columns is packed into blocks of as many
// rows as a vector has lanes, and register tiles then sum the panel's share of one triangle.

#include <array>

#include "pintuck/core/compensated_sum.hpp"
#include "pintuck/core/raw_access.hpp"
#include "pintuck/kernels/host/aligned.hpp"
#include "pintuck/kernels/host/kernels.hpp"
#include "pintuck/kernels/host/simd.hpp"
#include "pintuck/kernels/loop_nest.hpp"

namespace pintuck::detail::host {
namespace {

template <class T>
struct Unfolding {
  const T* data;
  std::vector<Index> row_offsets;
  bool rows_are_contiguous;
  LoopNest columns;

  Unfolding(const Tensor<T>& x, const Modes& modes)
      : data(RawAccess::address(x)), row_offsets{0}, rows_are_contiguous(x.dense(modes)) {
    for (const int k : modes) {
      const Index below = rows();
      for (Index i = below; i < below * x.extents[k]; ++i)
        row_offsets.push_back(row_offsets[i - below] + x.strides[k]);
    }
    for (const int k : x.layout()) {
      if (!contains(modes, k)) columns.add(x.extents[k], x.strides[k], 0);
    }
    columns.pad(2);
  }
  Index rows() const { return static_cast<Index>(row_offsets.size()); }
};

/// One worker's sums: of some columns, and of every `shares`-th band of rows. Products are taken
/// in S, and each panel's are added up in double.
template <class T, class S>
class GramPart {
  using V = Simd<S>;
  using Vector = typename V::Vector;
  static constexpr int lanes = V::lanes;
  static constexpr int tile_blocks = 3;
  static constexpr int tile_columns = vector_registers / 4;
  /// Three blocks of this many columns fill most of the first-level cache.
  static constexpr Index depth = 128;
  /// The extra vector keeps the blocks out of each other's cache sets.
  static constexpr Index block_stride = (depth + 1) * lanes;

 public:
  static constexpr Index band = Index{tile_blocks} * lanes;

  GramPart(const Unfolding<T>& x, Index share, Index shares)
      : x_(x),
        share_(share),
        shares_(shares),
        panel_(ceil_div(x.rows() + tile_columns, lanes) * block_stride),
        sums_(sums_size()) {}

  void add(Index begin, Index end) {
    // Rounding grows with the length of a sum, so long ones are taken in two levels.
    constexpr Index long_sum = 256 * depth;
    for (Index first = begin; first < end; first += depth) {
      const Index columns = std::min(depth, end - first);
      pack(first, columns);
      if (share_ == 0) add_norm(columns);
      multiply(columns);
      if ((first + depth - begin) % long_sum != 0) continue;
      earlier_.resize(sums_size());
      for (Index i = 0; i < sums_size(); ++i) earlier_[i] += std::exchange(sums_[i], 0);
    }
    for (std::size_t i = 0; i < earlier_.size(); ++i) sums_[i] += earlier_[i];
  }

  double squared_norm() const { return norm_.value(); }

  void add_to(HostMatrix& upper) const {
    for_each_band([&](Index top, Index bottom, Index start) {
      for (Index j = 0; j < bottom; ++j) {
        for (Index i = std::max(top, j); i < bottom; ++i)
          upper(j, i) += sums_[start + j * band + i - top];
      }
    });
  }

 private:
  template <class Visit>
  Index for_each_band(const Visit& visit) const {
    Index start = 0;
    for (Index top = share_ * band; top < x_.rows(); top += shares_ * band) {
      const Index bottom = std::min(top + band, x_.rows());
      visit(top, bottom, start);
      start += band * (bottom + tile_columns);
    }
    return start;
  }
  Index sums_size() const {
    return for_each_band([](Index /*top*/, Index /*bottom*/, Index /*start*/) {});
  }
  S* in_panel(Index row) const { return panel_.data() + row / lanes * block_stride + row % lanes; }

  void pack(Index first, Index columns) {
    const Index run = x_.columns.extent[0];
    Odometer outer(x_.columns, 1, first / run);
    for (Index done = 0, inner = first % run; done < columns; inner = 0, outer.advance()) {
      const Index length = std::min(run - inner, columns - done);
      pack_run(x_.data + outer.x + inner * x_.columns.x_stride[0], length, done);
      done += length;
    }
  }

  void pack_run(const T* from, Index length, Index place) {
    const Index n = x_.rows();
    const Index step = x_.columns.x_stride[0];
    Index packed = 0;
    if (x_.rows_are_contiguous) {
      packed = n / lanes * lanes;
      for (Index k = 0; k < length; ++k) {
        S* to = panel_.data() + (place + k) * lanes;
        for (Index i = 0; i < packed; i += lanes, to += block_stride)
          V::store(to, V::load_widened(from + k * step + i));
      }
    } else if (step == 1 && length >= lanes) {
      for (; packed < n; packed += lanes) transpose_run(from, length, packed, place);
    }
    for (Index i = packed; i < n; ++i) {
      S* to = in_panel(i) + place * lanes;
      const T* row = from + x_.row_offsets[i];
      for (Index k = 0; k < length; ++k) to[k * lanes] = row[k * step];
    }
  }

  void transpose_run(const T* from, Index length, Index top, Index place) {
    const Index rows = std::min<Index>(lanes, x_.rows() - top);
    const Index* offsets = &x_.row_offsets[top];
    // The processor does not follow so many short streams by itself.
    const Index ahead = top + lanes < x_.rows() ? offsets[lanes] - offsets[0] : length - offsets[0];
    for (Index next = 0; next < length; next += lanes) {
      const Index k = std::min(next, length - lanes);
      typename V::Square square;
#pragma GCC unroll 16
      for (int i = 0; i < lanes; ++i) {
        square.rows[i] = i < rows ? V::load_widened(from + offsets[i] + k) : Vector{};
        if (i < rows) __builtin_prefetch(from + offsets[i] + k + ahead);
      }
      square.transpose();
      S* to = in_panel(top) + (place + k) * lanes;
#pragma GCC unroll 16
      for (int j = 0; j < lanes; ++j) V::store(to + j * lanes, square.rows[j]);
    }
  }

  /// In shorter sums than the diagonal's, since the error is a difference of norms.
  void add_norm(Index columns) {
    constexpr Index run = 16;
    using Wide = Simd<double>;
    for (Index top = 0; top < x_.rows(); top += lanes) {
      const S* block = in_panel(top);
      typename Wide::Vector sum{};
      for (Index first = 0; first < columns; first += run) {
        Vector squares{};
        for (Index k = first; k < std::min(first + run, columns); ++k)
          squares += V::load(block + k * lanes) * V::load(block + k * lanes);
        for (int i = 0; i < lanes; i += Wide::lanes)
          sum += Wide::load_widened(reinterpret_cast<const S*>(&squares) + i);
      }
      norm_.add(Wide::sum(sum));
    }
  }

  void multiply(Index columns) {
    for_each_band([&](Index top, Index bottom, Index start) {
      for (Index j = 0; j < bottom; j += tile_columns) {
        const Index first = std::max(top, j / lanes * lanes);
        const Index blocks = ceil_div(bottom - first, lanes);
        const auto tile = blocks == 3 ? add_tile<3> : blocks == 2 ? add_tile<2> : add_tile<1>;
        tile(in_panel(first), in_panel(j), columns, &sums_[start + j * band + first - top]);
      }
    });
  }

  template <int Blocks>
  static void add_tile(const S* a, const S* b, Index columns, double* to) {
    // NOLINTBEGIN(modernize-avoid-c-arrays): std::array drops the vector attribute
    Vector sums[tile_columns][Blocks] = {};
    Vector rows[Blocks];
    // NOLINTEND(modernize-avoid-c-arrays)
    for (Index k = 0; k < columns; ++k, a += lanes, b += lanes) {
#pragma GCC unroll 3
      for (int i = 0; i < Blocks; ++i) rows[i] = V::held_in_register(V::load(a + i * block_stride));
#pragma GCC unroll 8
      for (int j = 0; j < tile_columns; ++j) {
        const S factor = b[j / lanes * block_stride + j % lanes];
#pragma GCC unroll 3
        for (int i = 0; i < Blocks; ++i) sums[j][i] += rows[i] * factor;
      }
    }
#pragma GCC unroll 8
    for (int j = 0; j < tile_columns; ++j) {
#pragma GCC unroll 3
      for (int i = 0; i < Blocks; ++i)
        V::add_to_doubles(to + j * band + Index{i} * lanes, sums[j][i]);
    }
  }

  const Unfolding<T>& x_;
  Index share_;
  Index shares_;
  Aligned<S> panel_;
  Aligned<double> sums_;
  std::vector<double> earlier_;
  CompensatedSum norm_;
};

template <class T, class S>
double add_gram_in(const Workers& workers, const Unfolding<T>& x, HostMatrix& upper) {
  using Part = GramPart<T, S>;
  const Index n = x.rows();
  constexpr Index least_work_for_a_thread = 1 << 18;
  const Index jobs = std::clamp<Index>(
      saturating_product({n + 32, n, x.columns.size}) / least_work_for_a_thread, 1, workers.count);
  // Workers with their own columns each need a matrix of sums. Those that share columns each pack
  // them, which costs little beside the products of many bands.
  constexpr Index bands_for_a_share = 8;
  const Index shares = std::clamp<Index>(n / (bands_for_a_share * Part::band), 1, jobs);
  const Index parts = std::clamp<Index>(jobs / shares, 1, ceil_div(x.columns.size, n));
  std::vector<std::unique_ptr<Part>> found(parts * shares);
  workers.run("pintuck::gram", count(found), [&](int job) {
    const Index part = job / shares;
    found[job] = std::make_unique<Part>(x, job % shares, shares);
    found[job]->add(x.columns.size * part / parts, x.columns.size * (part + 1) / parts);
    if (part == 0) found[job]->add_to(upper);
  });
  CompensatedSum norm;
  for (int job = 0; job < count(found); ++job) {
    if (job >= shares) found[job]->add_to(upper);
    norm.add(found[job]->squared_norm());
  }
  return norm.value();
}

}  // namespace

template <class T>
double add_gram(const Workers& workers, const Tensor<T>& x, const Modes& modes, bool in_double,
                HostMatrix& upper) {
  if (x.size() == 0) return 0;
  const Unfolding<T> unfolding(x, modes);
  return in_double ? add_gram_in<T, double>(workers, unfolding, upper)
                   : add_gram_in<T, T>(workers, unfolding, upper);
}

template double add_gram(const Workers&, const Tensor<float>&, const Modes&, bool, HostMatrix&);
template double add_gram(const Workers&, const Tensor<double>&, const Modes&, bool, HostMatrix&);

}  // namespace pintuck::detail::host
