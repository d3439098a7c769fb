#include "pintuck/codec/entropy/predictor.hpp"

#include <algorithm>
#include <map>
#include <numeric>

#include "pintuck/kernels/host/kernels.hpp"

namespace pintuck::detail::codec {
namespace {

using coding::LaneGrid;
constexpr std::int32_t unit_weight = 1 << coding::weight_bits;
constexpr int largest_weight = 64;

constexpr std::array<Tap, coding::most_size_taps> size_taps{{{-1, 0, 0, 0},
                                                             {0, -1, 0, 0},
                                                             {0, 0, -1, 0},
                                                             {0, 0, 0, -1},
                                                             {-1, -1, 0, 0},
                                                             {1, -1, 0, 0},
                                                             {-2, 0, 0, 0},
                                                             {0, -2, 0, 0},
                                                             {-1, 0, -1, 0},
                                                             {1, 0, -1, 0},
                                                             {0, -1, -1, 0},
                                                             {0, 1, -1, 0}}};

/// The first place of a kind in a box, and how many there are.
struct Places {
  Tap first{};
  Index number = 1;

  Places(const LaneGrid& grid, int kind) {
    const Tap kinds{kind % 4, kind / 4 % 4, kind / 16 % 3, kind / 48};
    for (int k = 0; k < coding::lane_modes; ++k) {
      const int n = grid.box[k];
      first[k] = kinds[k] == 3 ? n - 1 : kinds[k];
      const bool exists = first[k] < n && coding::kind_along(k, first[k], n) == kinds[k];
      const int inner = k < 2 ? n - 3 : n - kinds[k];
      number *= !exists ? 0 : kinds[k] == (k == 3 ? 1 : 2) ? inner : 1;
    }
  }
  bool has(const LaneGrid& grid, const Tap& tap) const {
    for (int k = 0; k < coding::lane_modes; ++k) {
      if (first[k] + tap[k] < 0 || first[k] + tap[k] >= grid.box[k]) return false;
    }
    return number > 0;
  }
};

std::int32_t distance_of(const LaneGrid& grid, const Tap& tap) {
  return -(tap[0] + grid.box[0] * (tap[1] + grid.box[1] * (tap[2] + grid.box[2] * tap[3])));
}

/// Along the first two modes that have a neighbour. For all of `inside` but the first.
std::vector<std::int32_t> lorenzo_weights(const Modes& inside) {
  std::vector<std::int32_t> weights(inside.size() - 1, 0);
  if (inside.size() < 2 || inside[1] >= coding::lane_modes) return weights;
  Tap corner = value_taps()[inside[0]];
  corner[inside[1]] = -1;
  for (int i = 2; i < count(inside); ++i) {
    if (value_taps()[inside[i]] != corner) continue;
    weights[0] = unit_weight;
    weights[i - 1] = -unit_weight;
  }
  return weights;
}

template <class Visit>
void for_each_piece(const NeighbourGaps& gaps, const Visit& visit) {
  constexpr Index samples_in_a_piece = 128;
  HostMatrix piece;
  for (Index first = 0; first < gaps.samples; first += samples_in_a_piece) {
    const Index samples = std::min(samples_in_a_piece, gaps.samples - first);
    if (piece.columns != samples) piece = HostMatrix(count(gaps.taps), samples);
    gaps.fill(first, piece);
    visit(piece);
  }
}

/// The weighted sums of products of the neighbours' distances from the entry.
class NormalEquations {
 public:
  explicit NormalEquations(const NeighbourGaps& gaps) : gram_(count(gaps.taps), count(gaps.taps)) {
    rows_.fill(-1);
    const Index n = gram_.rows;
    for (int i = 0; i < n; ++i) rows_[gaps.taps[i]] = i;
    for_each_piece(gaps, [&](HostMatrix& piece) {
      for (Index j = 0; j < piece.columns; ++j) {
        // Bits grow with the logarithm of a residual, so rough places count less.
        double* const near = &piece(0, j);
        const double spread = std::transform_reduce(
            near, near + n, 0.0, std::plus<>(), [&](double x) { return std::abs(x - near[0]); });
        const double weight = 1 / (1 + spread / static_cast<double>(n));
        for (Index i = 0; i < n; ++i) near[i] *= weight;
        total_weight_ += weight * weight;
      }
      host::add_gram<double>({},
                             {DevicePointer(piece.values.data()), {n, piece.columns}, {1, n}, {}},
                             {0}, true, gram_);
    });
  }

  /// For all of `inside`, summing to one. Taps that were not sampled get none.
  std::vector<double> solve(const Modes& inside) const {
    Modes used;
    std::copy_if(inside.begin(), inside.end(), std::back_inserter(used),
                 [&](int tap) { return rows_[tap] >= 0; });
    const int n = count(used);
    // By a Cholesky factor, whose rows are the columns here.
    HostMatrix factor(n, n);
    std::vector<double> x(n);
    for (int i = 0; i < n; ++i) {
      double* row = &factor(0, i);
      for (int j = 0; j <= i; ++j) {
        const double ridge = i == j ? 1e-9 * at(used[i], used[i]) + 1e-4 * total_weight_ : 0;
        const double rest =
            at(used[j], used[i]) + ridge - std::transform_reduce(row, row + j, &factor(0, j), 0.0);
        row[j] = i == j ? std::sqrt(std::max(rest, ridge)) : rest / factor(j, j);
      }
      x[i] = (1 - std::inner_product(row, row + i, x.begin(), 0.0)) / row[i];
    }
    for (int i = n - 1; i >= 0; --i) {
      x[i] /= factor(i, i);
      for (int j = 0; j < i; ++j) x[j] -= factor(j, i) * x[i];
    }
    const double sum = std::accumulate(x.begin(), x.end(), 0.0);
    std::vector<double> weights;
    auto next = x.begin();
    for (const int tap : inside) weights.push_back(rows_[tap] >= 0 ? *next++ / sum : 0);
    return weights;
  }

  /// The mean squared residual, for whole weights of all but the first.
  double variance(const Modes& inside, const std::vector<std::int32_t>& others) const {
    std::vector<double> weights{unit_weight - std::accumulate(others.begin(), others.end(), 0.0)};
    weights.insert(weights.end(), others.begin(), others.end());
    double sum = 0;
    for (int i = 0; i < count(inside); ++i) {
      if (weights[i] == 0) continue;
      double earlier = 0;
      for (int j = 0; j < i; ++j) earlier += weights[j] * at(inside[j], inside[i]);
      sum += weights[i] * (2 * earlier + weights[i] * at(inside[i], inside[i]));
    }
    return std::max(sum, 0.0) / total_weight_ / unit_weight / unit_weight;
  }
  double mean_squared_gap() const {
    double sum = 0;
    for (Index i = 0; i < gram_.rows; ++i) sum += gram_(i, i);
    return sum / total_weight_ / static_cast<double>(gram_.rows);
  }

 private:
  /// For a up to b.
  double at(int a, int b) const {
    return std::min(rows_[a], rows_[b]) < 0 ? 0 : gram_(rows_[a], rows_[b]);
  }

  HostMatrix gram_;
  std::array<int, coding::most_taps> rows_{};
  double total_weight_ = 0;
};

std::vector<std::int32_t> rounded_weights(const std::vector<double>& weights, int unused_bits) {
  std::vector<std::int32_t> rounded;
  for (int i = 1; i < count(weights); ++i) {
    const double weight = std::abs(weights[i]) < largest_weight ? weights[i] : 0;
    rounded.push_back(
        static_cast<std::int32_t>(std::lround(weight * (unit_weight >> unused_bits))) *
        (1 << unused_bits));
  }
  return rounded;
}

/// About the entropy of residuals of this size, and nothing for those far below a step.
double bits_of(double residual) {
  const double square = residual * residual;
  return std::log2(1 + 50 * square * std::min(1.0, 2 * square)) / 2;
}

double boxes_of(const LaneGrid& grid) {
  return static_cast<double>(grid.extents[0]) * grid.extents[1] * grid.extents[2] *
         grid.extents[3] / static_cast<double>(grid.places());
}

void judge_on_the_sample(NeighbourGaps gaps, const std::vector<double>& weights, Fit& fit) {
  // They tell the bits to a few percent.
  constexpr Index most_judged = 1024;
  gaps.samples = std::min(gaps.samples, most_judged);
  for_each_piece(gaps, [&](HostMatrix& piece) {
    for (Index j = 0; j < piece.columns; ++j) {
      const double* const near = &piece(0, j);
      if (std::all_of(near, near + piece.rows, [](double gap) { return gap == 0; })) {
        ++fit.flat_share;
      } else {
        fit.bits += bits_of(std::transform_reduce(weights.begin(), weights.end(), near, 0.0));
      }
    }
  });
  fit.bits /= static_cast<double>(gaps.samples);
  fit.flat_share /= static_cast<double>(gaps.samples);
}

Predictor with_weights(Predictor p, const LaneGrid& grid, const Modes& sampled,
                       const NormalEquations& equations, const std::vector<double>& inner,
                       Index samples) {
  // Below this variance, a better prediction saves little.
  constexpr double least_variance = 0.03;
  constexpr double share_for_rounding = 0.01;
  constexpr int most_unused_bits = 5;
  const double allowed = share_for_rounding *
                         (equations.variance(sampled, rounded_weights(inner, 0)) + least_variance);
  const double for_a_bit =
      equations.mean_squared_gap() * count(sampled) / 12 / unit_weight / unit_weight;
  while (p.unused_bits < most_unused_bits && std::ldexp(for_a_bit, 2 * p.unused_bits + 2) < allowed)
    ++p.unused_bits;

  for (int kind = 1; kind < coding::stencil_kinds; ++kind) {
    const double entries = boxes_of(grid) * static_cast<double>(Places(grid, kind).number);
    if (entries == 0) continue;
    const Modes inside = taps_at(grid, kind, p.taps);
    const double price = (p.unused_bits > 2 ? 9.0 : 12.0) * count(inside);
    if (inside.size() < 2 || entries < price || samples < Index{2} * count(inside)) continue;
    const auto weights = rounded_weights(equations.solve(inside), p.unused_bits);
    const double gain = (equations.variance(inside, lorenzo_weights(inside)) + least_variance) /
                        (equations.variance(inside, weights) + least_variance);
    if (entries * std::log2(gain) / 2 > price) p.weights[kind] = weights;
  }
  return p;
}

}  // namespace

const std::array<Tap, coding::most_taps>& value_taps() {
  static constexpr std::array<Tap, coding::most_taps> taps{
      {{-1, 0, 0, 0},   {0, -1, 0, 0},   {0, 0, -1, 0},   {0, 0, 0, -1},    {-1, -1, 0, 0},
       {-1, 0, -1, 0},  {0, -1, -1, 0},  {-1, -1, -1, 0}, {1, -1, 0, 0},    {-2, 0, 0, 0},
       {0, -2, 0, 0},   {0, 0, -2, 0},   {1, 0, -1, 0},   {0, 1, -1, 0},    {-1, 0, 0, -1},
       {0, -1, 0, -1},  {0, 0, -1, -1},  {-1, -1, 0, -1}, {1, -1, -1, 0},   {-1, 1, -1, 0},
       {1, 1, -1, 0},   {-2, -1, 0, 0},  {-1, -2, 0, 0},  {1, -2, 0, 0},    {-2, -2, 0, 0},
       {-1, 0, -2, 0},  {0, -1, -2, 0},  {-2, 0, -1, 0},  {0, -2, -1, 0},   {1, 0, 0, -1},
       {0, 1, 0, -1},   {-1, 0, -1, -1}, {0, -1, -1, -1}, {1, 0, -2, 0},    {0, 1, -2, 0},
       {-1, -1, -2, 0}, {-2, -1, -1, 0}, {-1, -2, -1, 0}, {-1, -1, -1, -1}, {-2, 0, -2, 0}}};
  return taps;
}

Modes taps_at(const LaneGrid& grid, int kind, int taps) {
  const Places places(grid, kind);
  Modes inside;
  inside.reserve(places.number > 0 ? taps : 0);
  for (int t = 0; t < taps && places.number > 0; ++t) {
    if (places.has(grid, value_taps()[t])) inside.push_back(t);
  }
  return inside;
}

void Predictor::write(Writer& out) const {
  out.number(taps);
  out.signed_number(origin);
  out.number(unused_bits);
  for (int kind = 0; kind < coding::stencil_kinds; ++kind) {
    if (!weights[kind].empty()) out.number(kind);
    for (const std::int32_t weight : weights[kind]) out.signed_number(weight / (1 << unused_bits));
  }
  out.number(0);
}

Predictor Predictor::read(const LaneGrid& grid, Reader& in) {
  Predictor p{
      static_cast<int>(in.number(coding::lane_modes, coding::most_taps, "the number of taps")),
      static_cast<std::int32_t>(in.signed_number()),
      static_cast<int>(in.number(0, coding::weight_bits, "the precision of the weights"))};
  while (const auto kind =
             static_cast<int>(in.number(0, coding::stencil_kinds - 1, "a kind of place"))) {
    p.weights[kind].resize(std::max(count(taps_at(grid, kind, p.taps)) - 1, 0));
    for (std::int32_t& weight : p.weights[kind]) {
      const Index stored = in.signed_number();
      const Index most = Index{largest_weight} * unit_weight >> p.unused_bits;
      if (stored > most || stored < -most) damaged("a weight is ", stored);
      weight = static_cast<std::int32_t>(stored) * (1 << p.unused_bits);
    }
  }
  return p;
}

std::vector<coding::Stencil> Predictor::stencils(const LaneGrid& grid) const {
  std::vector<coding::Stencil> all(coding::stencil_kinds);
  for (int kind = 0; kind < coding::stencil_kinds; ++kind) {
    const Places places(grid, kind);
    if (places.number == 0) continue;
    coding::Stencil& stencil = all[kind];
    int total = 0;
    for (int t = 0; t < coding::most_size_taps; ++t) {
      if (!places.has(grid, size_taps[t])) continue;
      stencil.size_distances[t] = distance_of(grid, size_taps[t]);
      total += coding::size_weight(t);
    }
    stencil.size_gain = total > 0 ? 256 / total : 0;
    const Modes inside = taps_at(grid, kind, taps);
    if (inside.empty()) continue;
    const auto others = weights[kind].empty() ? lorenzo_weights(inside) : weights[kind];
    stencil.base = stencil.distances[0] = distance_of(grid, value_taps()[inside[0]]);
    stencil.taps = 1;
    for (int i = 1; i < count(inside); ++i) {
      if (others[i - 1] == 0) continue;
      stencil.distances[stencil.taps] = distance_of(grid, value_taps()[inside[i]]);
      stencil.weights[0] -= stencil.weights[stencil.taps++] = others[i - 1];
    }
  }
  return all;
}

Fit fit_predictor(const LaneGrid& grid, int taps, const NeighbourGaps& gaps, std::int32_t origin) {
  Fit fit{[=] { return Predictor{taps, origin}; }, 0, 0};
  if (gaps.taps.empty() || gaps.samples == 0) return fit;
  const NormalEquations equations(gaps);
  const std::vector<double> inner = equations.solve(gaps.taps);
  judge_on_the_sample(gaps, inner, fit);
  fit.predictor = [=, sampled = gaps.taps, samples = gaps.samples] {
    return with_weights({taps, origin}, grid, sampled, equations, inner, samples);
  };
  return fit;
}

std::vector<double> bits_on_grids(const std::vector<LaneGrid>& grids, int taps,
                                  const NeighbourGaps& gaps) {
  // A lane's state, and a first entry that escapes.
  constexpr double bits_for_a_box = 60;
  constexpr Index most_judged = 400;
  const NormalEquations equations(gaps);
  const Modes& sampled = gaps.taps;
  const Index judged = std::min(gaps.samples, most_judged);
  HostMatrix sample(count(sampled), judged);
  gaps.fill(0, sample);
  std::map<Modes, double> known;
  const auto bits_with = [&](const Modes& inside) {
    const auto [entry, is_new] = known.emplace(inside, 0);
    if (!is_new || inside.empty()) return entry->second;
    const std::vector<double> weights = equations.solve(inside);
    Extents rows;
    // A tap that was not sampled has no weight, so any row will do.
    for (const int tap : inside)
      rows.push_back((std::find(sampled.begin(), sampled.end(), tap) - sampled.begin()) %
                     sample.rows);
    for (Index j = 0; j < judged; ++j) {
      double residual = 0;
      for (int i = 0; i < count(inside); ++i) residual += weights[i] * sample(rows[i], j);
      entry->second += bits_of(residual) / static_cast<double>(judged);
    }
    return entry->second;
  };
  std::vector<double> all;
  for (const LaneGrid& grid : grids) {
    double bits = bits_for_a_box;
    for (int kind = 1; kind < coding::stencil_kinds; ++kind)
      bits += static_cast<double>(Places(grid, kind).number) * bits_with(taps_at(grid, kind, taps));
    all.push_back(bits / static_cast<double>(grid.places()));
  }
  return all;
}

}  // namespace pintuck::detail::codec
