#include "pintuck/bases/sketched_basis.hpp"

#include <cmath>

#include "pintuck/bases/exact_basis.hpp"
#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/kernels/sample.hpp"
#include "pintuck/linalg/contract.hpp"
#include "pintuck/linalg/orthonormalize.hpp"
#include "pintuck/source/reduced_source.hpp"
#include "pintuck/source/weighted_source.hpp"

namespace pintuck::detail {
namespace {

/// The unfolding times a matrix of `width` columns whose rows `make_rows` gives tile by tile,
/// orthonormalised. Also returns the squared norm of the source.
template <class T, class MakeRows>
std::pair<Tensor<T>, double> range_of_product(Source<T>& source, const Modes& modes,
                                              const Modes& whole, Index width,
                                              const MakeRows& make_rows) {
  Device<T>& device = source.device();
  const int order = source.order();
  const Modes others = complement(modes, order);
  Tensor<T> range = device.zeros("pintuck::basis", {source.rows(modes), width});
  const Index columns = std::max<Index>(source.traits().panel_entries / (4 * width), 1);
  const PendingSums norm;
  Tensor<T> buffer;
  source.sweep(Box::whole(source.shape()), whole, [&](const Box& box, const Tensor<T>& block) {
    const Index entries = std::min(columns, source.columns(modes)) * box.select(modes).size();
    for_each_part(box, block, modes, entries, [&](const Box& at, const Tensor<T>& tile) {
      Extents extents = select(at.extents, others);
      extents.push_back(width);
      const Modes layout = concatenate(tile.permuted(others).layout(), {count(others)});
      const Labelled<T> rows{device.reuse(buffer, "pintuck::sketch_rows", extents, layout),
                             concatenate(others, {order})};
      device.add_squared_norm(tile, norm);
      make_rows(at, tile, rows);
      contract<T>(device, {tile, all_modes(order)}, rows,
                  {rows_in(range, source.shape(), modes, at), concatenate(modes, {order})}, true);
    });
  });
  device.fence();
  const double squared_norm = source.peers().total(norm[0].value());
  source.check_range(squared_norm);
  source.sum(range);
  range = orthonormalized(device, range);
  source.broadcast(range);
  return {range, squared_norm};
}

/// The fewest Gaussian columns in each mode whose products give every sketch its width.
Extents sketch_sizes(const Extents& shape, const Extents& widths) {
  const int order = count(shape);
  // A single column would merge all slices of its mode, and with them lose rank in the others.
  constexpr int most_doublings = 9;
  Extents sizes(order, 1);
  for (int k = 0, doubled = 0; k < order && doubled < most_doublings; ++k) {
    if (shape[k] > 1) sizes[k] = 2;
    doubled += static_cast<int>(sizes[k]) - 1;
  }
  for (int k = 0; k < order; ++k) {
    const Modes others = complement({k}, order);
    while (saturating_product(select(sizes, others)) < widths[k]) {
      int smallest = -1;
      for (const int j : others) {
        if (sizes[j] < shape[j] && (smallest < 0 || sizes[j] < sizes[smallest])) smallest = j;
      }
      if (smallest < 0) break;
      ++sizes[smallest];
    }
  }
  return sizes;
}

bool exact_is_cheaper(Index short_side, Index long_side, Index width) {
  // A sketch with a power step costs as much as a Gram matrix of this many times its width.
  constexpr Index sketch_cost = 11;
  // Eigenvectors cost as much as the Gram matrices of this many square matrices.
  constexpr Index eigenvector_cost = 5;
  // Up to here they take a fraction of a second, and are worth their accuracy.
  constexpr Index largest_cheap_side = 1024;
  const Index for_eigenvectors =
      short_side > largest_cheap_side
          ? eigenvector_cost * short_side / ceil_div(long_side, short_side)
          : 0;
  return short_side + for_eigenvectors <= sketch_cost * width;
}

}  // namespace

template <class T>
Basis<T> sketched_basis(Source<T>& source, const Modes& modes, Index rank,
                        const RangeSettings& settings, RandomStream stream) {
  Device<T>& device = source.device();
  const Index width = rank + settings.oversample;
  const Index short_side = std::min(source.rows(modes), source.columns(modes));
  if (short_side <= width || (settings.exact_if_cheaper &&
                              exact_is_cheaper(short_side, source.size() / short_side, width))) {
    return exact_basis(source, modes, {rank, {}}, Route::automatic);
  }
  const Region<T> region(device, "pintuck::sketch");
  const int order = source.order();
  const Modes others = complement(modes, order);
  Extents counter_strides = dense_strides(select(source.shape(), others));
  counter_strides.push_back(source.columns(modes));
  auto [range, squared_norm] = range_of_product(
      source, modes, {}, width, [&](const Box& at, const Tensor<T>&, const Labelled<T>& rows) {
        Index first = 0;
        for (int i = 0; i < count(others); ++i) first += at.offsets[others[i]] * counter_strides[i];
        device.gaussian(rows.tensor, stream, first, counter_strides);
      });
  for (int step = 0; step < settings.power; ++step) {
    const Labelled<T> last{range.split_rows(select(source.shape(), modes)),
                           concatenate(modes, {order})};
    range = range_of_product(source, modes, modes, width,
                             [&](const Box&, const Tensor<T>& tile, const Labelled<T>& rows) {
                               contract<T>(device, {tile, all_modes(order)}, last, rows);
                             })
                .first;
  }
  ReducedSource<T> reduced(source, modes, range);
  Basis<T> basis = exact_basis(reduced, {modes[0]}, {rank, {}}, Route::automatic);
  basis.spectrum.beyond = std::max(0.0, squared_norm - basis.spectrum.total());
  basis.vectors = matrix_product(device, range, basis.vectors);
  polish_if_long(device, basis.vectors);
  device.fix_signs(basis.vectors);
  source.broadcast(basis.vectors);
  return basis;
}

template <class T>
std::vector<Tensor<T>> kronecker_sketches(Source<T>& source, const Extents& widths,
                                          std::uint64_t seed) {
  Device<T>& device = source.device();
  const Region<T> region(device, "pintuck::sketch");
  const Extents& shape = source.shape();
  const int order = source.order();
  const Extents sizes = sketch_sizes(shape, widths);
  std::vector<Tensor<T>> gaussians(order);
  std::vector<Tensor<T>> sketches(order);
  for (int k = 0; k < order; ++k) {
    if (sizes[k] < shape[k]) {
      const RandomStream stream{seed, static_cast<std::uint32_t>(k), kronecker_sketch};
      gaussians[k] = gaussian_matrix(device, stream, shape[k], sizes[k]);
      const auto scale = static_cast<T>(1 / std::sqrt(static_cast<double>(sizes[k])));
      device.combine(Combine::assign, scale, gaussians[k], gaussians[k]);
    }
    Extents extents = sizes;
    extents[k] = shape[k];
    if (widths[k] > 0) sketches[k] = device.zeros("pintuck::sketch", extents, source.layout());
  }

  const auto unweighted = source.unweighted();
  const std::vector<Tensor<T>> of_whole_modes = fold_into(device, gaussians, unweighted.roots);
  // Each part stays in the last-level cache while all the sketches read it.
  const PendingSums norm;
  const auto add_part = [&](const Box& at, const Tensor<T>& part) {
    const PendingSums* wanted = &norm;
    for (int k = 0; k < order; ++k) {
      if (sketches[k].absent()) continue;
      std::vector<Tensor<T>> factors = gaussians;
      factors[k] = {};
      project_block(device, at, part, factors, sketches[k], true, std::exchange(wanted, nullptr),
                    unweighted.roots);
    }
  };
  unweighted.source.sweep([&](const Box& box, const Tensor<T>& block) {
    for_each_part(box, block, {}, 2 * source.traits().panel_entries, add_part);
  });
  device.fence();
  source.check_range(source.peers().total(norm[0].value()));
  for (int k = 0; k < order; ++k) {
    if (sketches[k].absent()) continue;
    source.sum(sketches[k]);
    if (std::vector<Tensor<T>> roots = of_whole_modes; !roots.empty()) {
      roots[k] = unweighted.roots[k];
      device.weigh(sketches[k], roots, sketches[k]);
    }
    const Tensor<T> unfolding = sketches[k].permuted(concatenate({k}, complement({k}, order)));
    sketches[k] = device.clone("pintuck::sketch", unfolding)
                      .reshaped({shape[k], unfolding.size() / shape[k]});
  }
  return sketches;
}

#define PINTUCK_INSTANTIATE(T)                                                            \
  template Basis<T> sketched_basis(Source<T>&, const Modes&, Index, const RangeSettings&, \
                                   RandomStream);                                         \
  template std::vector<Tensor<T>> kronecker_sketches(Source<T>&, const Extents&, std::uint64_t);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
