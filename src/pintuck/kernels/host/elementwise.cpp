#include <array>
#include <cmath>
#include <numeric>

#include "pintuck/core/comparison.hpp"
#include "pintuck/core/compensated_sum.hpp"
#include "pintuck/core/raw_access.hpp"
#include "pintuck/kernels/host/kernels.hpp"
#include "pintuck/kernels/host/micro_kernel.hpp"
#include "pintuck/kernels/host/simd.hpp"
#include "pintuck/kernels/random.hpp"

namespace pintuck::detail::host {
namespace {

/// A rectangle in the two innermost loops of a nest.
struct Patch {
  Index x, y;
  Index length, height;
};

/// Calls visit(worker, patch) all over the nest. Where x runs fastest along another loop than y,
/// that loop is made the second and the patches square, so that both sides use whole cache lines.
template <class Visit>
void for_each_patch(const Workers& workers, const char* label, LoopNest& nest, Index grain,
                    const Visit& visit) {
  if (nest.size == 0) return;
  int x_fastest = 0;
  for (int level = 1; level < nest.depth; ++level) {
    if (nest.extent[level] > 1 && nest.x_stride[level] != 0 &&
        std::abs(nest.x_stride[level]) < std::abs(nest.x_stride[x_fastest])) {
      x_fastest = level;
    }
  }
  if (x_fastest > 1) nest.move_inward(x_fastest, 1);
  constexpr Index patch_entries = 2048;
  const Index length = std::min(
      nest.extent[0],
      x_fastest == 0 ? patch_entries : patch_entries / std::min<Index>(nest.extent[1], 64));
  const Index height = std::min(nest.extent[1], patch_entries / length);
  const Index across = ceil_div(nest.extent[0], length);
  const Index per_plane = across * ceil_div(nest.extent[1], height);
  const Index planes = nest.size / (nest.extent[0] * nest.extent[1]);
  workers.split(label, planes * per_plane, grain / (length * height),
                [&](int worker, Index begin, Index end) {
                  Odometer plane(nest, 2, begin / per_plane);
                  Index i = begin % per_plane % across * length;
                  Index j = begin % per_plane / across * height;
                  for (Index item = begin; item < end; ++item) {
                    visit(worker, Patch{plane.x + i * nest.x_stride[0] + j * nest.x_stride[1],
                                        plane.y + i * nest.y_stride[0] + j * nest.y_stride[1],
                                        std::min(length, nest.extent[0] - i),
                                        std::min(height, nest.extent[1] - j)});
                    if ((i += length) < nest.extent[0]) continue;
                    i = 0;
                    if ((j += height) < nest.extent[1]) continue;
                    j = 0;
                    plane.advance();
                  }
                });
}

constexpr Index memory_grain = 8192;

/// Of a scalar, or of each lane of a vector.
template <class Values>
auto nan_in(Values values) {
  return values != values;  // NOLINT(misc-redundant-expression)
}

/// Calls apply(x entry, y entry) on a patch, in a form the compiler can vectorise. It cannot do so
/// with arithmetic under a condition, so such an `apply` takes vectors too.
template <class T, class Apply>
void over_patch(const LoopNest& nest, const Patch& patch, const T* x, T* y, const Apply& apply) {
  const Index x_step = nest.x_stride[0];
  const Index y_step = nest.y_stride[0];
  for (Index j = 0; j < patch.height; ++j) {
    const T* from = x + patch.x + j * nest.x_stride[1];
    T* to = y + patch.y + j * nest.y_stride[1];
    if (x_step == 1 && y_step == 1) {
      using S = Simd<T>;
      Index i = 0;
      if constexpr (std::is_invocable_v<Apply, typename S::Vector, typename S::Vector&>) {
        for (; i + S::lanes <= patch.length; i += S::lanes) {
          typename S::Vector entries = S::load(to + i);
          apply(S::load(from + i), entries);
          S::store(to + i, entries);
        }
      }
      for (; i < patch.length; ++i) apply(from[i], to[i]);
    } else {
      for (Index i = 0; i < patch.length; ++i) apply(from[i * x_step], to[i * y_step]);
    }
  }
}

template <class T, class Apply>
void transform(const Workers& workers, const char* label, const Tensor<T>& x, const Tensor<T>& y,
               const Apply& apply) {
  LoopNest nest = make_loop_nest(y.extents, x.strides, y.strides);
  for_each_patch(workers, label, nest, memory_grain, [&](int /*worker*/, const Patch& patch) {
    const Apply local = apply;
    over_patch(nest, patch, RawAccess::address(x), RawAccess::address(y), local);
  });
}

/// As `add_pair` does, in vectors.
template <class T>
void add_pairs(Comparison& sums, const T* x, const T* y, Index n, double scale) {
  using S = Simd<double>;
  S::Vector norm{}, squares{}, largest{};
  // A comparison that holds gives -1.
  decltype(norm < squares) only_in_x{}, only_in_y{};
  const Index whole = n / S::lanes * S::lanes;
  for (Index i = 0; i < whole; i += S::lanes) {
    S::Vector a = S::load_widened(x + i);
    S::Vector b = S::load_widened(y + i);
    const auto in_x = nan_in(a), in_y = nan_in(b);
    only_in_x -= in_x & ~in_y;
    only_in_y -= in_y & ~in_x;
    a = (in_x | in_y) ? S::Vector{} : a;
    b = (in_x | in_y) ? S::Vector{} : b;
    const S::Vector error = scale * a - scale * b;
    const S::Vector distance = a > b ? a - b : b - a;
    norm += (scale * a) * (scale * a);
    squares += error * error;
    largest = distance > largest ? distance : largest;
  }
  for (int lane = 0; lane < S::lanes; ++lane) {
    sums.squared_norm += norm[lane];
    sums.squared_distance += squares[lane];
    sums.max_distance = std::max(sums.max_distance, largest[lane]);
    sums.nan_only_in_x += only_in_x[lane];
    sums.nan_only_in_y += only_in_y[lane];
  }
  for (Index i = whole; i < n; ++i) add_pair(sums, x[i], y[i], scale);
}

/// Writes the draws first, first + step, ... of a stream, in batches that the compiler vectorises.
template <class T>
void draw_gaussians(RandomStream stream, Index first, Index step, Index draws, T* to,
                    Index to_step) {
  constexpr Index batch = 64;
  std::array<RandomBits, batch + 1> bits;
  std::array<double, batch + 1> squares;
  std::array<GaussianPair, batch + 1> points;
  // Consecutive draws share their pairs.
  const Index per_pair = step == 1 ? 2 : 1;
  for (Index done = 0; done < draws; done += per_pair * batch) {
    const Index n = std::min(per_pair * batch, draws - done);
    const Index start = first + done * step;
    const Index pairs = step == 1 ? (start % 2 + n + 1) / 2 : n;
    for (Index i = 0; i < pairs; ++i) {
      bits[i] = random_bits(stream, static_cast<std::uint64_t>(start + i * per_pair * step) / 2);
    }
    for (Index i = 0; i < pairs; ++i) squares[i] = squared_radius(bits[i].first);
    for (Index i = 0; i < pairs; ++i)
      points[i] = point_on_circle(std::sqrt(squares[i]), bits[i].second);
    for (Index i = 0; i < n; ++i) {
      const GaussianPair& point = points[step == 1 ? (start % 2 + i) / 2 : i];
      to[(done + i) * to_step] =
          static_cast<T>((start + i * step) % 2 == 0 ? point.even : point.odd);
    }
  }
}

}  // namespace

template <class T>
void fill(const Workers& workers, const Tensor<T>& x, T value) {
  transform(workers, "pintuck::fill", x, x, [value](const T& /*from*/, T& to) { to = value; });
}

template <class T>
void combine(const Workers& workers, Combine how, T alpha, const Tensor<T>& x, const Tensor<T>& y) {
  const char* label = "pintuck::combine";
  if (how == Combine::assign) {
    transform(workers, label, x, y, [alpha](T from, T& to) { to = alpha * from; });
  } else if (how == Combine::add) {
    transform(workers, label, x, y, [alpha](T from, T& to) { to += alpha * from; });
  } else if (how == Combine::multiply) {
    transform(workers, label, x, y, [alpha](T from, T& to) { to *= alpha * from; });
  } else if (how == Combine::divide) {
    transform(workers, label, x, y, [alpha](T from, T& to) { to /= alpha * from; });
  } else if (how == Combine::overlay) {
    transform(workers, label, x, y,
              [alpha](auto from, auto& to) { to = nan_in(from) ? alpha * to : from; });
  } else {
    transform(workers, label, x, y,
              [alpha](auto from, auto& to) { to = nan_in(to) ? alpha * from : to; });
  }
}

template <class T>
double squared_norm(const Workers& workers, const Tensor<T>& x) {
  LoopNest nest = make_loop_nest(x.extents, x.strides, x.strides);
  std::vector<CompensatedSum> sums(workers.count);
  std::vector<Prefetcher> idle(workers.count);
  for_each_patch(
      workers, "pintuck::squared_norm", nest, 4 * memory_grain,
      [&](int worker, const Patch& patch) {
        LoopNest part;
        part.add(patch.length, nest.x_stride[0], 0);
        part.add(patch.height, nest.x_stride[1], 0);
        part.pad(1);
        sums[worker].add(squared_norm(RawAccess::address(x) + patch.x, part, idle[worker]));
      });
  return CompensatedSum::total(sums);
}

template <class T>
std::vector<std::vector<double>> slice_norms(const Workers& workers, const Tensor<T>& x) {
  using S = Simd<double>;
  const Modes layout = x.layout();
  const Extents extents = select(x.extents, layout);
  const Extents strides = select(x.strides, layout);
  const int order = count(extents);
  const Index length = extents[0];
  Extents starts(order + 1);
  std::partial_sum(extents.begin(), extents.end(), starts.begin() + 1);
  std::vector<std::vector<double>> parts(workers.count);
  const auto add_fibers = [&](int worker, Index begin, Index end) {
    parts[worker].resize(starts.back());
    double* sums = parts[worker].data();
    Extents at(order);
    const T* fiber = RawAccess::address(x);
    for (Index k = 1, rest = begin; k < order; rest /= extents[k++])
      fiber += (at[k] = rest % extents[k]) * strides[k];
    for (; begin < end; ++begin) {
      S::Vector total{};
      Index i = 0;
      for (; strides[0] == 1 && i + S::lanes <= length; i += S::lanes) {
        const S::Vector entries = S::load_widened(fiber + i);
        total += entries * entries;
        S::store(sums + i, S::load(sums + i) + entries * entries);
      }
      double sum = S::sum(total);
      for (; i < length; ++i) {
        const double entry = fiber[i * strides[0]];
        sum += entry * entry;
        sums[i] += entry * entry;
      }
      for (int k = 1; k < order; ++k) sums[starts[k] + at[k]] += sum;
      for (int k = 1; k < order; ++k) {
        if (++at[k] < extents[k]) {
          fiber += strides[k];
          break;
        }
        fiber -= (std::exchange(at[k], 0) - 1) * strides[k];
      }
    }
  };
  if (x.size() > 0)
    workers.split("pintuck::slice_norms", x.size() / length, memory_grain / length, add_fibers);
  std::vector<std::vector<double>> norms(order);
  for (int k = 0; k < order; ++k) {
    norms[layout[k]].resize(extents[k]);
    for (const std::vector<double>& part : parts) {
      for (Index i = 0; !part.empty() && i < extents[k]; ++i)
        norms[layout[k]][i] += part[starts[k] + i];
    }
  }
  return norms;
}

template <class T>
Comparison compare(const Workers& workers, const Tensor<T>& x, const Tensor<T>& y, double scale) {
  LoopNest nest = make_loop_nest(y.extents, x.strides, y.strides);
  std::vector<ComparisonSum> totals(workers.count);
  for_each_patch(workers, "pintuck::compare", nest, memory_grain,
                 [&](int worker, const Patch& patch) {
                   Comparison sums;
                   for (Index j = 0; j < patch.height; ++j) {
                     const T* a = RawAccess::address(x) + patch.x + j * nest.x_stride[1];
                     const T* b = RawAccess::address(y) + patch.y + j * nest.y_stride[1];
                     if (nest.x_stride[0] == 1 && nest.y_stride[0] == 1) {
                       add_pairs(sums, a, b, patch.length, scale);
                       continue;
                     }
                     for (Index i = 0; i < patch.length; ++i)
                       add_pair(sums, a[i * nest.x_stride[0]], b[i * nest.y_stride[0]], scale);
                   }
                   totals[worker].add(sums);
                 });
  ComparisonSum all;
  for (const ComparisonSum& total : totals) all.add(total.value());
  return all.value();
}

template <class T>
void gaussian(const Workers& workers, const Tensor<T>& x, RandomStream stream, Index first,
              const Extents& counter_strides) {
  LoopNest nest = make_loop_nest(x.extents, counter_strides, x.strides);
  for_each_patch(workers, "pintuck::gaussian", nest, 1024, [&](int /*worker*/, const Patch& patch) {
    for (Index j = 0; j < patch.height; ++j) {
      draw_gaussians(stream, first + patch.x + j * nest.x_stride[1], nest.x_stride[0], patch.length,
                     RawAccess::address(x) + patch.y + j * nest.y_stride[1], nest.y_stride[0]);
    }
  });
}

#define PINTUCK_INSTANTIATE(T)                                                             \
  template void fill(const Workers&, const Tensor<T>&, T);                                 \
  template void combine(const Workers&, Combine, T, const Tensor<T>&, const Tensor<T>&);   \
  template double squared_norm(const Workers&, const Tensor<T>&);                          \
  template std::vector<std::vector<double>> slice_norms(const Workers&, const Tensor<T>&); \
  template Comparison compare(const Workers&, const Tensor<T>&, const Tensor<T>&, double); \
  template void gaussian(const Workers&, const Tensor<T>&, RandomStream, Index, const Extents&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::host
