#include "pintuck/codec/block/neighbour_sample.hpp"

#include <numeric>

#include "pintuck/codec/block/choose.hpp"
#include "pintuck/codec/tuning.hpp"

namespace pintuck::detail::codec {
namespace {

/// Those that a box can hold, and that the array can hold all at once. `before` and `after` get
/// their reach.
Modes taps_to_sample(const coding::LaneGrid& grid, int taps, Tap& before, Tap& after) {
  Modes sampled;
  for (int t = 0; t < taps; ++t) {
    Tap low = before;
    Tap high = after;
    bool fits = true;
    for (int k = 0; k < coding::lane_modes; ++k) {
      const int offset = value_taps()[t][k];
      low[k] = std::max(low[k], -offset);
      high[k] = std::max(high[k], offset);
      fits = fits && std::abs(offset) < grid.box[k] && low[k] + high[k] < grid.extents[k];
    }
    if (!fits) continue;
    sampled.push_back(t);
    before = low;
    after = high;
  }
  return sampled;
}

/// The entries at these offsets, from places that lie `before` and `after` away from the faces.
template <class T>
std::vector<T> gathered(Workspace<T>& work, const Tensor<T>& x, const coding::LaneGrid& grid,
                        const std::vector<Tap>& offsets, const Tap& before, const Tap& after,
                        Index samples) {
  std::vector<std::int32_t> centres(samples, 0);
  for (Index i = 0; i < samples; ++i) {
    // Steps by irrational shares of each mode, which no period of the data follows.
    constexpr std::array<std::uint32_t, coding::lane_modes> turns{0xdb4f0b91, 0xbbe05633,
                                                                  0xa0f2ec75, 0x89e18285};
    for (int k = 0; k < coding::lane_modes; ++k) {
      const std::uint32_t share = turns[k] * static_cast<std::uint32_t>(i + 1);
      const auto place = std::uint64_t{share} * (grid.extents[k] - before[k] - after[k]) >> 32;
      centres[i] += (before[k] + static_cast<std::int32_t>(place)) * grid.strides[k];
    }
  }
  const Tensor<T> places = work.upload(centres.data(), samples * Index{sizeof centres[0]});
  const Tensor<T> out = work.take({count(offsets), samples});
  coding::GatherNeighbours<T> gather{
      values_of(x), address_as<std::int32_t>(places), values_of(out), {}, count(offsets), samples};
  for (int i = 0; i < count(offsets); ++i) {
    for (int k = 0; k < coding::lane_modes; ++k)
      gather.distances[i] -= offsets[i][k] * grid.strides[k];
  }
  work.run(gather);
  std::vector<T> values(out.size());
  work.device().download(out, values.data());
  return values;
}

/// Along one mode of the grid.
template <class T>
bool few_rows_tell_the_rest(Workspace<T>& work, const Tensor<T>& x, const coding::LaneGrid& grid,
                            int k, Index most_rows, double residual) {
  const Index length = grid.extents[k];
  const Index rows = std::min({length, most_rows, x.size() / length / 4});
  const Index fibers = 2 * rows + 8;
  if (rows < 4) return false;
  HostMatrix sample(fibers, rows);
  Tap before{};
  before[k] = grid.extents[k] - 1;
  for (Index first = 0; first < rows; first += coding::most_taps) {
    std::vector<Tap> offsets(std::min<Index>(coding::most_taps, rows - first));
    for (Index i = 0; i < count(offsets); ++i)
      offsets[i][k] = -static_cast<int>((first + i) * length / rows);
    const std::vector<T> values = gathered(work, x, grid, offsets, before, {}, fibers);
    auto value = values.begin();
    for (Index f = 0; f < fibers; ++f) {
      for (Index i = first; i < first + count(offsets); ++i, ++value)
        sample(f, i) = std::isnan(*value) ? 0 : *value / residual;
    }
  }
  // What is left of the last rows, once the earlier ones have explained what they can.
  std::vector<double> left;
  for (Index i = 0; i < rows; ++i) {
    const double* row = &sample(0, i);
    const double square = std::transform_reduce(row, row + fibers, row, 0.0);
    if (4 * i >= 3 * rows) left.push_back(square / static_cast<double>(fibers - i));
    for (Index j = i + 1; j < rows && square > 0; ++j) {
      double* later = &sample(0, j);
      const double share = std::transform_reduce(row, row + fibers, later, 0.0) / square;
      for (Index f = 0; f < fibers; ++f) later[f] -= share * row[f];
    }
  }
  const double limit = tuning::residual_of_low_rank * tuning::residual_of_low_rank;
  return 2 * std::count_if(left.begin(), left.end(),
                           [&](double square) { return square < limit; }) >
         count(left);
}

}  // namespace

template <class T>
Modes low_rank_modes(Workspace<T>& work, const Tensor<T>& x, const coding::LaneGrid& grid,
                     double residual) {
  constexpr Index many = 96;
  const auto few = std::clamp<Index>(static_cast<Index>(std::cbrt(x.size())) / 2, 12, many);
  std::array<bool, coding::lane_modes> is_low{};
  for (int k = 0; k < coding::lane_modes; ++k)
    is_low[k] = few_rows_tell_the_rest(work, x, grid, k, few, residual);
  if (std::count(is_low.begin(), is_low.end(), true) == 0) return {};
  Modes found;
  for (int mode = 0; mode < x.order(); ++mode) {
    // The grid's last mode stands for all further ones. Beside one low rank, a higher one is
    // likely.
    const int k = std::min(mode, coding::lane_modes - 1);
    if (is_low[k] || is_cheap_to_learn(x.extents[mode], x.size()) ||
        few_rows_tell_the_rest(work, x, grid, k, many, residual))
      found.push_back(mode);
  }
  return found;
}

template <class T>
DetailSample::DetailSample(Workspace<T>& work, const Tensor<T>& x, const coding::LaneGrid& grid) {
  constexpr int highest_order = 12;
  constexpr Index samples = 400;
  for (int k = 0; k < coding::lane_modes; ++k) {
    // A difference of high order passes only the highest frequencies.
    const int order = std::min(highest_order, grid.extents[k] - 1);
    if (order < 3) continue;
    std::vector<Tap> offsets(order + 1);
    std::vector<double> weights{1};
    for (int i = 1; i <= order; ++i) {
      offsets[i][k] = -i;
      weights.push_back(-weights.back() * (order + 1 - i) / i);
    }
    Tap before{};
    before[k] = order;
    const std::vector<T> runs = gathered(work, x, grid, offsets, before, {}, samples);
    OfAMode& mode = modes_.emplace_back();
    mode.gain = std::sqrt(std::inner_product(weights.begin(), weights.end(), weights.begin(), 0.0));
    for (auto run = runs.begin(); run != runs.end(); run += order + 1) {
      const double detail = std::abs(std::inner_product(weights.begin(), weights.end(), run, 0.0));
      if (!std::isnan(detail)) mode.details.push_back(detail);
    }
  }
}

double DetailSample::share_below(double error, int place) const {
  std::vector<double> shares;
  for (const OfAMode& mode : modes_) {
    const double limit = tuning::detail_below_the_error * error * mode.gain;
    const auto quiet = std::count_if(mode.details.begin(), mode.details.end(),
                                     [&](double detail) { return detail < limit; });
    shares.push_back(static_cast<double>(quiet) / std::max(count(mode.details), 1));
  }
  std::sort(shares.rbegin(), shares.rend());
  return shares.empty() ? 0 : shares[std::min(place, count(shares) - 1)];
}

template <class T>
NeighbourSample<T>::NeighbourSample(Workspace<T>& work, const Tensor<T>& x, Effort effort)
    : grid_(lane_grid(x.extents, x.strides, effort).value()), taps_(of(effort).taps) {
  const Phase phase(work, "pintuck::sample_neighbours");
  // A small array cannot pay for many weights.
  constexpr int few_taps = 14;
  constexpr Index fewest_samples = 200;
  if (x.size() < tuning::entries_for_lanes_alone) taps_ = few_taps;
  Tap before{};
  Tap after{};
  sampled_ = taps_to_sample(grid_, taps_, before, after);
  const Index samples = std::clamp(x.size() / of(effort).entries_for_a_sample, fewest_samples,
                                   of(effort).most_samples);
  const int width = count(sampled_) + 1;
  std::vector<Tap> offsets{Tap{}};
  for (const int tap : sampled_) offsets.push_back(value_taps()[tap]);
  values_ = gathered(work, x, grid_, offsets, before, after, samples);

  auto kept = values_.begin();
  for (auto first = values_.begin(); first != values_.end(); first += width) {
    if (!std::isnan(*first)) entries_.push_back(*first);
    if (std::any_of(first, first + width, [](T value) { return std::isnan(value); })) continue;
    kept = kept == first ? kept + width : std::copy_n(first, width, kept);
  }
  values_.erase(kept, values_.end());
}

template <class T>
NeighbourGaps NeighbourSample<T>::gaps(const coding::ValueQuantiser& quantiser) const {
  const Index width = count(sampled_) + 1;
  const auto fill_by = [this, width](const auto& index_of, Index first, HostMatrix& piece) {
    for (Index j = 0; j < piece.columns; ++j) {
      const T* const entry = &values_[(first + j) * width];
      const double own = index_of(*entry);
      std::transform(entry + 1, entry + width, &piece(0, j),
                     [&](T value) { return index_of(value) - own; });
    }
  };
  const auto fill = [=](Index first, HostMatrix& piece) {
    if (quantiser.kind != coding::ValueQuantiser::uniform)
      return fill_by(
          [&](T value) { return static_cast<double>(quantiser.index<std::int64_t>(value)); }, first,
          piece);
    // The sum rounds to a whole number, and needs no instruction that old processors lack.
    constexpr double rounder = 0x1.8p52;
    fill_by([origin = quantiser.origin, per_step = 1 / quantiser.step](
                T value) { return (value - origin) * per_step + rounder - rounder; },
            first, piece);
  };
  return {sampled_, static_cast<Index>(values_.size()) / width, fill};
}

template <class T>
coding::LaneGrid NeighbourSample<T>::grid_for_a_gpu(const coding::ValueQuantiser& quantiser) const {
  const Index entries = product({grid_.extents, grid_.extents + coding::lane_modes});
  std::vector<coding::LaneGrid> grids{grid_};
  for (Index boxes = 1; boxes * tuning::fewest_places_on_a_gpu <= entries; boxes *= 2) {
    const coding::LaneGrid finer = cut_into_boxes(grid_, boxes);
    if (finer.places() < grid_.places() && fills_a_gpu(finer)) grids.push_back(finer);
  }
  if (count(grids) == 1 || sampled_.empty() || values_.empty()) return grid_;
  const std::vector<double> bits = bits_on_grids(grids, taps_, gaps(quantiser));
  int best = 0;
  while (best + 1 < count(grids) && tuning::doubt_in_more_boxes * (bits[best + 1] - bits[0]) <=
                                        tuning::bytes_for_more_boxes * bits[0])
    ++best;
  return grids[best];
}

template <class T>
Fit NeighbourSample<T>::fit(const coding::ValueQuantiser& quantiser,
                            const coding::LaneGrid& grid) const {
  const auto origin = entries_.empty() ? 0 : quantiser.index<std::int64_t>(entries_[0]);
  return fit_predictor(grid, taps_, gaps(quantiser), static_cast<std::int32_t>(origin));
}

template DetailSample::DetailSample(Workspace<float>&, const Tensor<float>&,
                                    const coding::LaneGrid&);
template DetailSample::DetailSample(Workspace<double>&, const Tensor<double>&,
                                    const coding::LaneGrid&);
template Modes low_rank_modes(Workspace<float>&, const Tensor<float>&, const coding::LaneGrid&,
                              double);
template Modes low_rank_modes(Workspace<double>&, const Tensor<double>&, const coding::LaneGrid&,
                              double);
template class NeighbourSample<float>;
template class NeighbourSample<double>;

}  // namespace pintuck::detail::codec
