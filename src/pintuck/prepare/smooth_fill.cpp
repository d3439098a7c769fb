#include "pintuck/prepare/smooth_fill.hpp"

#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/kernels/sample.hpp"
#include "pintuck/source/mapped_source.hpp"
#include "pintuck/source/project.hpp"

namespace pintuck::detail {
namespace {

/// For each mode, the mean square of the steps between valid neighbours, in a sample of fibers.
std::vector<double> roughness_of(Source<double>& holed, double unit) {
  constexpr Index most_fibers = 128;
  constexpr Index most_entries = Index{1} << 15;
  std::vector<Fibers> requests;
  for (int k = 0; k < holed.order(); ++k) {
    const Index columns = holed.columns({k});
    const Index fibers = std::min({most_fibers, columns, most_entries / holed.shape()[k]});
    if (fibers > 0) requests.push_back({{k}, stratified_sample({}, columns, fibers)});
  }
  std::vector<double> roughness(holed.order(), 0);
  if (requests.empty()) return roughness;
  const std::vector<Tensor<double>> samples = holed.gather(requests);
  for (int i = 0; holed.peers().rank() == 0 && i < count(requests); ++i) {
    const HostMatrix fibers = holed.device().to_host(samples[i]);
    double squares = 0, pairs = 0;
    for (Index j = 0; j < fibers.columns; ++j) {
      for (Index row = 1; row < fibers.rows; ++row) {
        const double step = fibers(row, j) / unit - fibers(row - 1, j) / unit;
        if (std::isnan(step)) continue;
        squares += step * step;
        ++pairs;
      }
    }
    roughness[requests[i].modes[0]] = squares / std::max(pairs, 1.0);
  }
  holed.peers().sum(roughness.data(), count(roughness));
  return roughness;
}

/// The shapes of ever coarser grids, down to one point. The smoothest modes are halved first, so
/// that a hole is filled from the side where the data changes least.
std::vector<Extents> coarser_grids(Extents shape, std::vector<double> roughness) {
  constexpr double about_as_rough = 4;
  constexpr double rougher_when_halved = 3;
  std::vector<Extents> grids{shape};
  while (product(shape) > 1) {
    double least = HUGE_VAL;
    for (int k = 0; k < count(shape); ++k)
      least = shape[k] > 1 ? std::min(least, roughness[k]) : least;
    for (int k = 0; k < count(shape); ++k) {
      if (roughness[k] > about_as_rough * least) continue;
      shape[k] = ceil_div(shape[k], 2);
      roughness[k] *= rougher_when_halved;
    }
    grids.push_back(shape);
  }
  return grids;
}

/// Linear interpolation from `coarse` points to `fine` ones. With `averaging`, each column sums to
/// 1 instead of each row.
HostMatrix hat_functions(Index fine, Index coarse, bool averaging) {
  HostMatrix hats(fine, coarse);
  std::vector<double> sums(coarse, 0);
  const auto for_each_weight = [&](const auto& visit) {
    for (Index i = 0; i < fine; ++i) {
      const Index below = i * (coarse - 1) / (fine - 1);
      const double beyond =
          static_cast<double>(i * (coarse - 1) % (fine - 1)) / static_cast<double>(fine - 1);
      visit(i, below, 1 - beyond);
      if (beyond > 0) visit(i, below + 1, beyond);
    }
  };
  for_each_weight([&](Index /*i*/, Index j, double weight) { sums[j] += weight; });
  for_each_weight(
      [&](Index i, Index j, double weight) { hats(i, j) = averaging ? weight / sums[j] : weight; });
  return hats;
}

std::vector<Tensor<double>> hats_between(Device<double>& device, const Extents& fine,
                                         const Extents& coarse, bool averaging) {
  std::vector<Tensor<double>> hats(fine.size());
  for (int k = 0; k < count(fine); ++k) {
    if (coarse[k] < fine[k])
      hats[k] = device.to_device("pintuck::fill", hat_functions(fine[k], coarse[k], averaging));
  }
  return hats;
}

/// Averages on a grid, in which a hole counts as 0.
struct Averages {
  Tensor<double> values;
  Tensor<double> valid_share;
};

Averages averages_on(Source<double>& holed, const Extents& grid) {
  Device<double>& device = holed.device();
  const std::vector<Tensor<double>> hats = hats_between(device, holed.shape(), grid, true);
  const auto average = [&](const MappedSource<double>::Map& map) {
    MappedSource<double> mapped(holed, map);
    return gathered(device, projected_core(mapped, hats));
  };
  const Tensor<double> zero = device.zeros("pintuck::fill", {1});
  return {average([&](const Box& /*box*/, const Tensor<double>& from, const Tensor<double>& to) {
            device.fill(to, 0);
            device.combine(Combine::overlay, 1, from, to);
          }),
          average([&](const Box& box, const Tensor<double>& from, const Tensor<double>& to) {
            device.fill(to, 1);
            device.combine(Combine::add, 0, from, to);
            device.combine(Combine::fill_nan, 1,
                           {zero.data, box.extents, Extents(box.extents.size(), 0), zero.owner},
                           to);
          })};
}

/// The mean of the valid entries around each point, or where there are next to none, that of the
/// coarser grids. This is the push-pull method of Gortler et al. (1996).
Tensor<double> filled_in(Device<double>& device, const Averages& fine, std::vector<Extents> coarser,
                         double mean) {
  constexpr double weight_of_the_coarser = 0.005;
  const Extents& shape = fine.values.extents;
  const Tensor<double> guess = device.allocate("pintuck::fill", shape, fine.values.layout());
  if (coarser.empty()) {
    device.fill(guess, mean);
  } else {
    const Extents grid = coarser.front();
    coarser.erase(coarser.begin());
    std::vector<Tensor<double>> down = hats_between(device, shape, grid, true);
    for (Tensor<double>& hats : down) hats = hats.absent() ? hats : hats.transposed();
    const Averages coarse{multi_ttm(device, fine.values, down),
                          multi_ttm(device, fine.valid_share, down)};
    multi_ttm(device, filled_in(device, coarse, std::move(coarser), mean),
              hats_between(device, shape, grid, false), guess);
  }
  device.combine(Combine::add, weight_of_the_coarser, guess, fine.values);
  device.fill(guess, weight_of_the_coarser);
  device.combine(Combine::add, 1, fine.valid_share, guess);
  device.combine(Combine::divide, 1, guess, fine.values);
  return fine.values;
}

}  // namespace

TuckerData<double> smooth_fill(Source<double>& holed, const Statistics& valid) {
  Device<double>& device = holed.device();
  const Region<double> region(device, "pintuck::smooth_fill");
  const Extents& shape = holed.shape();
  // Every rank holds the grids whole, and their interpolation is a dense product.
  const Index most_points =
      std::min({holed.size() / 8, Index{1} << 20, holed.traits().spare_entries / 8});
  constexpr Index longest_side = 256;
  std::vector<Extents> grids =
      coarser_grids(shape, roughness_of(holed, valid.half_range() > 0 ? valid.half_range() : 1));
  for (Extents& grid : grids) {
    for (int k = 0; k < count(shape); ++k)
      grid[k] = std::min({grid[k], longest_side, std::max<Index>(most_points / shape[k], 1)});
  }
  grids.erase(std::unique(grids.begin(), grids.end()), grids.end());
  while (product(grids.front()) > std::max<Index>(most_points, 1)) grids.erase(grids.begin());
  const Extents finest = grids.front();
  grids.erase(grids.begin());
  TuckerData<double> fill;
  fill.shape = shape;
  fill.core = filled_in(device, averages_on(holed, finest), std::move(grids), valid.mean);
  fill.factors = hats_between(device, shape, finest, false);
  return fill;
}

}  // namespace pintuck::detail
