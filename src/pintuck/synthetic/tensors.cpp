#include "pintuck/synthetic/tensors.hpp"

#include <cmath>
#include <numeric>

#include "pintuck/core/staged.hpp"
#include "pintuck/kernels/sample.hpp"
#include "pintuck/linalg/orthonormalize.hpp"
#include "pintuck/tucker/data.hpp"

namespace pintuck::detail {
namespace {

constexpr Index piece_entries = Index{1} << 20;
enum Stream : std::uint32_t { core_stream = max_order, noise_stream };

/// Fills `out` with outer(sum over the modes of term(index)), counting indices from 0.
template <class T, class Term, class Outer>
void fill_by_sum(Device<T>& device, const Extents& offsets, const Tensor<T>& out, const Term& term,
                 const Outer& outer) {
  const Modes layout = out.layout();
  Tensor<T> buffer;
  for_each_part(
      {offsets, out.extents}, out, {}, piece_entries, [&](const Box& box, const Tensor<T>& part) {
        std::vector<double> sums{0};
        for (const int k : layout) {
          const Index faster = count(sums);
          sums.resize(faster * box.extents[k]);
          for (Index i = box.extents[k] - 1; i >= 0; --i) {
            const double added = term(static_cast<double>(box.offsets[k] + i));
            for (Index j = 0; j < faster; ++j) sums[i * faster + j] = sums[j] + added;
          }
        }
        const Tensor<T> dense = device.reuse(buffer, "pintuck::panel", box.extents, layout);
        Staged<T> staged(device, dense, Staged<T>::overwritten);
        std::transform(sums.begin(), sums.end(), staged.data(), outer);
        staged.write_back();
        device.copy(dense, part);
      });
}

template <class T>
void add_noise(Device<T>& device, const Extents& shape, const Extents& offsets,
               const Tensor<T>& out, T deviation, std::uint64_t seed) {
  const Extents strides = dense_strides(shape);
  Tensor<T> buffer;
  for_each_part(
      {offsets, out.extents}, out, {}, piece_entries, [&](const Box& box, const Tensor<T>& part) {
        const Tensor<T> draws = device.reuse(buffer, "pintuck::panel", box.extents, out.layout());
        device.gaussian(
            draws, {seed, noise_stream, made_data},
            std::inner_product(strides.begin(), strides.end(), box.offsets.begin(), Index{0}),
            strides);
        device.combine(Combine::add, deviation, draws, part);
      });
}

template <class T>
TuckerData<T> with_random_factors(Device<T>& device, const Extents& shape, Extents ranks,
                                  std::uint64_t seed) {
  TuckerData<T> t;
  t.shape = shape;
  for (int k = 0; k < count(shape); ++k) {
    ranks[k] = std::min(ranks[k], shape[k]);
    const RandomStream stream{seed, static_cast<std::uint32_t>(k), made_data};
    t.factors.push_back(
        orthonormalized(device, gaussian_matrix(device, stream, shape[k], ranks[k])));
  }
  t.core = device.allocate("pintuck::core", ranks);
  return t;
}

}  // namespace

template <class T>
Expander<T> paper_tucker(Device<T>& device, const Extents& shape, const Extents& ranks,
                         std::uint64_t seed) {
  const TuckerData<T> t = with_random_factors(device, shape, ranks, seed);
  fill_by_sum(
      device, Extents(shape.size(), 0), t.core, [](double i) { return std::pow(i + 1, 5); },
      [](double sum) { return static_cast<T>(std::pow(sum, -0.2)); });
  return [&device, t](const Extents& offsets, const Tensor<T>& out) {
    t.expand(device, offsets, out);
  };
}

template <class T>
Expander<T> paper_htucker(Device<T>& device) {
  return [&device](const Extents& offsets, const Tensor<T>& out) {
    fill_by_sum(
        device, offsets, out, [](double i) { return (i + 1) * (i + 1); },
        [](double sum) { return static_cast<T>(1 / std::sqrt(sum)); });
  };
}

template <class T>
Expander<T> low_rank(Device<T>& device, const Extents& shape, const Extents& ranks, double noise,
                     std::uint64_t seed) {
  const TuckerData<T> t = with_random_factors(device, shape, ranks, seed);
  device.gaussian(t.core, {seed, core_stream, made_data}, 0, t.core.strides);
  const auto deviation = static_cast<T>(
      noise * std::sqrt(device.squared_norm(t.core) / static_cast<double>(product(shape))));
  return [&device, t, deviation, seed](const Extents& offsets, const Tensor<T>& out) {
    t.expand(device, offsets, out);
    if (deviation > 0) add_noise(device, t.shape, offsets, out, deviation, seed);
  };
}

template <class T>
Expander<T> pure_noise(Device<T>& device, const Extents& shape, std::uint64_t seed) {
  return [&device, shape, seed](const Extents& offsets, const Tensor<T>& out) {
    device.fill(out, 0);
    add_noise(device, shape, offsets, out, T{1}, seed);
  };
}

template <class T>
Expander<T> spot(Device<T>& device, const Extents& shape, std::uint64_t seed) {
  Box hot = Box::whole(shape);
  for (int k = 0; k < count(shape); ++k) {
    hot.extents[k] = std::min<Index>(2, shape[k]);
    hot.offsets[k] = (shape[k] - hot.extents[k]) / 3;
  }
  return [&device, shape, hot, seed](const Extents& offsets, const Tensor<T>& out) {
    fill_by_sum(
        device, offsets, out, [](double i) { return i; },
        [](double sum) { return static_cast<T>(std::cos(sum / 30)); });
    const Box part = intersect(hot, {offsets, out.extents});
    add_noise(device, shape, part.offsets, out.block(part.relative_to(offsets)), T{40}, seed);
  };
}

#define PINTUCK_INSTANTIATE(T)                                                                  \
  template Expander<T> paper_tucker(Device<T>&, const Extents&, const Extents&, std::uint64_t); \
  template Expander<T> paper_htucker(Device<T>&);                                               \
  template Expander<T> low_rank(Device<T>&, const Extents&, const Extents&, double,             \
                                std::uint64_t);                                                 \
  template Expander<T> pure_noise(Device<T>&, const Extents&, std::uint64_t);                   \
  template Expander<T> spot(Device<T>&, const Extents&, std::uint64_t);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
