#include "pintuck/tucker/tolerance_bases.hpp"

#include <algorithm>

#include "pintuck/bases/exact_basis.hpp"
#include "pintuck/bases/sketched_basis.hpp"
#include "pintuck/kernels/sample.hpp"
#include "pintuck/tucker/automatic.hpp"

namespace pintuck::detail {
namespace {

// Fractions of the squared tolerance.
/// At a high order, a smaller fraction would leave the core nearly as large as the tensor.
constexpr double least_for_a_basis = 1.0 / 60;
/// Where the core must be small, the bases take most of the budget.
constexpr double for_tight_bases = 0.6;
/// A flat floor of the spectrum may take this much, since it is lost only once for all modes.
constexpr double most_for_noise = 0.6;
/// Close to the final ranks, with room for what the samples do not show.
constexpr double for_lean_bases = 0.45;
/// The tails of the modes overlap, so the final ranks may lose this much by their sum.
constexpr double for_final_ranks = 1.3;
/// An exact basis of a matrix, which is all that loses anything.
constexpr double for_an_exact_basis = 0.7;

/// Enough for ranks of 40 to 128, which most tolerances need; more are drawn if not.
constexpr Index fewest_first_fibers = 400;
constexpr Index most_first_fibers = 1280;
/// Beyond this, finding the bases takes longer than another pass over a cached file.
constexpr Index most_fibers_from_a_file = 6000;
/// The projection, its rotations and the result.
constexpr Index cores_held_at_once = 5;
/// Up to this size, generous bases cost milliseconds.
constexpr Index largest_cheap_tensor = Index{1} << 22;

/// Drops the direction that loses least for each number that it stores, as the truncation will.
Extents planned_ranks(const Extents& shape, Extents ranks, const std::vector<Spectrum>& spectra,
                      double fraction) {
  const int order = count(shape);
  for (int k = 0; k < order; ++k)
    fraction -= spectra[k].squares.empty() ? 0 : spectra[k].tail(ranks[k]) / spectra[k].total();
  std::vector<double> totals(order);
  std::transform(spectra.begin(), spectra.end(), totals.begin(),
                 [](const Spectrum& spectrum) { return spectrum.total(); });
  for (;;) {
    int best = -1;
    double best_price = HUGE_VAL;
    for (int k = 0; k < order; ++k) {
      if (ranks[k] == 1 || ranks[k] > count(spectra[k].squares)) continue;
      const double loss = spectra[k].squares[ranks[k] - 1] / totals[k];
      const Index saved = product(ranks) / ranks[k] + shape[k];
      if (!(loss <= fraction && loss / static_cast<double>(saved) < best_price)) continue;
      best = k;
      best_price = loss / static_cast<double>(saved);
    }
    if (best < 0) return ranks;
    fraction -= spectra[best].squares[--ranks[best]] / totals[best];
  }
}

template <class T>
class BasisSearch {
 public:
  BasisSearch(Source<T>& source, double budget, const Extents& caps, const Options& options)
      : source_(source),
        budget_(budget),
        caps_(caps),
        options_(options),
        generous_(generous_choices(caps, budget, options)),
        bases_(source.order()),
        fibers_(source.order()),
        large_(source.size() > largest_cheap_tensor && !source.traits().gather_is_a_pass &&
               !asked(0)) {}

  ToleranceBases<T> run() {
    if (source_.size() <= small_tensor && !asked(0)) return {bases_};
    const Extents& shape = source_.shape();
    const auto longest =
        static_cast<int>(std::max_element(shape.begin(), shape.end()) - shape.begin());
    const bool matrix = std::count(shape.begin(), shape.end(), 1) == source_.order() - 2;
    Modes modes;
    for (int k = 0; k < source_.order(); ++k) {
      fibers_[k] = asked(k).value_or(first_fibers(k));
      // The longest mode, if it has few fibers, is left for the truncation of the core.
      const bool deferred =
          k == longest && (fibers_[k] >= source_.columns({k}) || (matrix && large_));
      if (generous_[k].loss_fraction && !deferred) modes.push_back(k);
    }
    if (matrix && large_) return for_a_matrix(modes, longest);
    const Index wide_rank = large_ && contains(modes, longest) ? rank_if_costly(longest) : 0;
    if (wide_rank > 0) enlarge_samples(modes, wide_rank);
    for (Modes open = modes; !open.empty();) open = sample(open, fibers_per_column);
    const bool lean = wide_rank > 0 && make_lean(modes);
    for (Basis<T>& basis : bases_) {
      if (!lean && !basis.vectors.absent() && basis.vectors.columns() == basis.vectors.rows())
        basis.vectors = {};
    }
    return {fitted_to_memory(source_, std::move(bases_), budget_), lean};
  }

 private:
  std::optional<Index> asked(int k) const {
    return requested_fibers(source_.shape(), {k}, options_, k, source_.order());
  }

  Index first_fibers(int k) const {
    const Index n = source_.shape()[k];
    const Index usual = std::clamp(fibers_per_column * n, fewest_first_fibers, most_first_fibers);
    if (!source_.traits().gather_is_a_pass) return usual;
    // A second sample would cost another pass, so the first is as large as memory allows.
    const Index room = source_.traits().spare_entries / (2 * n * source_.order());
    return std::max(std::min(8 * room, fewest_first_fibers),
                    std::min({room, 2 * fibers_per_column * n, most_fibers_from_a_file}));
  }

  /// Returns the modes whose rank calls for a sample that is more than twice as large.
  Modes sample(const Modes& modes, Index fibers_for_a_column) {
    RangeSettings settings = default_settings(options_);
    settings.gives_square_bases = true;
    const auto request = [&](int k) -> std::optional<SampleRequest> {
      if (!contains(modes, k)) return std::nullopt;
      RankChoice choice = generous_[k];
      choice.noise_fraction = most_for_noise * budget_;
      return SampleRequest{{k}, choice, fibers_[k], k};
    };
    std::vector<Basis<T>> found =
        sampled_bases(source_, source_.order(), request, settings, options_.seed);
    Modes again;
    for (const int k : modes) {
      bases_[k] = std::move(found[k]);
      const Index rank = bases_[k].vectors.columns();
      const Index wanted = rank == source_.shape()[k] ? 0 : fibers_for_a_column * rank;
      if (asked(k) || wanted <= 2 * fibers_[k] || fibers_[k] >= source_.columns({k})) continue;
      fibers_[k] = wanted;
      again.push_back(k);
    }
    return again;
  }

  /// A few fibers of one mode tell whether generous bases would leave a large core, and be far
  /// wider than the final ones. A sharp drop or a floor of noise is no such case. Then this returns
  /// their rank, and else 0.
  Index rank_if_costly(int mode) {
    constexpr Index least_length = 32;
    constexpr double least_share_of_the_core = 0.05;
    constexpr double least_ratio = 0.1;
    const Index n = source_.shape()[mode];
    if (n < least_length || n > fewest_first_fibers) return 0;
    RankChoice choice = generous_[mode];
    choice.noise_fraction = most_for_noise * budget_;
    const auto request = [&](int /*slot*/) {
      return SampleRequest{{mode}, choice, fewest_first_fibers, mode};
    };
    const Basis<T> basis =
        sampled_bases(source_, 1, request, {options_.oversample, 1, true}, options_.seed)[0];
    const Index wide = basis.vectors.absent() ? n : basis.vectors.columns();
    const std::vector<double>& squares = basis.spectrum.squares;
    const Index rank = basis.spectrum.rank_for(for_final_ranks * budget_ / source_.order() *
                                               basis.spectrum.total());
    const bool falls_slowly =
        rank + 1 < wide && squares[rank + 1] > least_ratio * squares[rank - 1];
    return falls_slowly && std::pow(static_cast<double>(wide) / static_cast<double>(n), 3) >
                               least_share_of_the_core
               ? wide
               : 0;
  }

  /// Until they cost about a third of the projection, whose cost grows with the rank.
  void enlarge_samples(const Modes& modes, Index rank) {
    constexpr Index rank_for_the_whole_tensor = 400;
    const Index entries = source_.size() / rank_for_the_whole_tensor *
                          std::min(rank, rank_for_the_whole_tensor / 4) / count(modes);
    const Index longest = *std::max_element(source_.shape().begin(), source_.shape().end());
    for (const int k : modes) fibers_[k] = std::max(fibers_[k], entries / longest);
  }

  /// Rotating a large core costs more than the projection does.
  bool make_lean(const Modes& modes) {
    constexpr Index tensor_over_a_small_core = 200;
    const Extents& shape = source_.shape();
    const Extents generous = core_extents(shape, bases_);
    if (product(generous) <= source_.size() / tensor_over_a_small_core) return false;
    std::vector<Spectrum> spectra(shape.size());
    for (const int k : modes) spectra[k] = bases_[k].spectrum;
    const Extents lean = planned_ranks(shape, generous, spectra, for_lean_bases * budget_);
    const Extents in_the_end = planned_ranks(shape, generous, spectra, for_final_ranks * budget_);
    for (const int k : modes) {
      Tensor<T>& vectors = bases_[k].vectors;
      vectors = in_the_end[k] == shape[k]
                    ? Tensor<T>{}
                    : source_.device().clone("pintuck::basis", vectors.slice(1, 0, lean[k]));
    }
    return true;
  }

  /// One basis does for both modes. A sample tells its rank, and whether a sample is enough.
  ToleranceBases<T> for_a_matrix(const Modes& modes, int longest) {
    const auto k = std::find_if(modes.begin(), modes.end(),
                                [&](int mode) { return source_.shape()[mode] > 1; });
    if (k == modes.end()) return {bases_};
    const Index n = source_.shape()[*k];
    RankChoice& choice = generous_[*k];
    choice.most = std::min(choice.most, fibers_[*k] / fibers_per_column);
    sample({*k}, 0);
    Basis<T>& basis = bases_[*k];
    const Index rank = basis.vectors.columns();
    if (rank == n) basis.vectors = {};
    if (rank < choice.most || rank == caps_[*k] || rank == n) return {bases_};

    // A sample flatters its tail, and the truncation needs vectors to choose from.
    const Index wanted = std::min(
        caps_[*k], 2 * basis.spectrum.likely_rank_for(budget_ * basis.spectrum.total(), rank));
    constexpr Index length_over_a_sketch = 5;
    if (wanted <= n / length_over_a_sketch) {
      basis = sketched_basis(source_, {*k}, wanted, default_settings(options_),
                             {options_.seed, static_cast<std::uint32_t>(*k), range_sketch});
      return {bases_};
    }
    basis = exact_basis(source_, {*k}, {caps_[*k], for_an_exact_basis * budget_}, Route::automatic);
    // At so high a rank, a factor for the long mode would only add to the stored numbers.
    return {bases_, basis.vectors.columns() > n / length_over_a_sketch && caps_[longest] >= n};
  }

  Source<T>& source_;
  double budget_;
  const Extents& caps_;
  const Options& options_;
  Choices generous_;
  std::vector<Basis<T>> bases_;
  Extents fibers_;
  bool large_;
};

}  // namespace

Choices generous_choices(const Extents& caps, double budget, const Options& options) {
  return choices_for(caps, std::max(for_generous_bases / count(caps), least_for_a_basis) * budget,
                     options.uncompressed);
}

template <class T>
ToleranceBases<T> bases_for_tolerance(Source<T>& source, double budget, const Extents& caps,
                                      const Options& options) {
  return BasisSearch<T>(source, budget, caps, options).run();
}

template <class T>
std::vector<Basis<T>> fitted_to_memory(Source<T>& source, std::vector<Basis<T>> bases,
                                       double budget) {
  Device<T>& device = source.device();
  if (product(core_extents(source.shape(), bases)) <=
      device.memory_limit() / Index{cores_held_at_once * sizeof(T)})
    return bases;
  for (Basis<T>& basis : bases) {
    if (basis.vectors.absent()) continue;
    const RankChoice tight{basis.vectors.columns(), for_tight_bases * budget / source.order()};
    basis.vectors =
        device.clone("pintuck::basis", basis.vectors.slice(1, 0, tight.rank(basis.spectrum)));
  }
  return bases;
}

#define PINTUCK_INSTANTIATE(T)                                                       \
  template ToleranceBases<T> bases_for_tolerance(Source<T>&, double, const Extents&, \
                                                 const Options&);                    \
  template std::vector<Basis<T>> fitted_to_memory(Source<T>&, std::vector<Basis<T>>, double);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
