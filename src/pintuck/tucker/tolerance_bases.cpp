#include "pintuck/tucker/tolerance_bases.hpp"

#include <algorithm>

#include "pintuck/bases/sketched_basis.hpp"
#include "pintuck/kernels/sample.hpp"
#include "pintuck/tucker/automatic.hpp"
#include "pintuck/tucker/cost_model.hpp"
#include "pintuck/tucker/ordered_bases.hpp"

namespace pintuck::detail {
namespace {

// Fractions of the squared tolerance.
/// At a high order, a smaller fraction would leave the core nearly as large as the tensor.
constexpr double least_for_a_basis = 1.0 / 60;
/// Where the core must be small, the bases take most of the budget.
constexpr double for_tight_bases = 0.6;
/// Close to the final ranks, with room for what the samples do not show.
constexpr double for_lean_bases = 0.45;
/// The tails of the modes overlap, so the final ranks may lose this much by their sum.
constexpr double for_final_ranks = 1.3;

/// Enough for ranks of 40 to 128, which most tolerances need; more are drawn if not.
constexpr Index fewest_first_fibers = 400;
constexpr Index most_first_fibers = 1280;
/// Beyond this, finding the bases takes longer than another pass over a cached file.
constexpr Index most_fibers_from_a_file = 6000;
/// The projection, its rotations and the result.
constexpr Index cores_held_at_once = 5;
/// Samples save most at such a rank, and are judged by what they would save there.
constexpr Index hoped_for_rank = 32;
/// A sample may show that it was drawn in vain, so its cost counts this many times.
constexpr double risk_of_a_sample = 3;
/// Bases that are not rotated store a little more, so they must save this much time.
constexpr double least_gain_from_lean_bases = 1.3;
/// Lean bases get samples that cost this share of the projection, within these bounds.
constexpr double lean_samples_over_projection = 0.3;
constexpr Index fewest_fibers_per_lean_vector = 35;
constexpr Index most_fibers_per_lean_vector = 200;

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
        shape_(source.shape()),
        budget_(budget),
        caps_(caps),
        options_(options),
        generous_(generous_choices(caps, budget, options)),
        bases_(source.order()),
        fibers_(source.order()),
        is_free_(!source.traits().gather_is_a_pass && !asked(0)) {
    for (int k = 0; k < source.order(); ++k) {
      fibers_[k] = asked(k).value_or(first_fibers(k));
      if (generous_[k].loss_fraction && shape_[k] > 1) lossy_.push_back(k);
    }
  }

  ToleranceBases<T> run(bool always) {
    if (source_.size() <= small_tensor && !asked(0)) return {bases_};
    if (is_free_ && takes_ordered_bases(source_, generous_))
      return {fitted_to_memory(
          source_, ordered_bases(source_, lossy_, generous_, budget_, options_, always), budget_)};
    Modes modes = is_free_ && !always ? modes_worth_sampling() : all_but_a_long_mode();
    if (is_free_ && !always) {
      modes = first_look(modes);
      if (const Modes in_order = make_lean(modes); !in_order.empty())
        return {fitted_to_memory(source_, std::move(bases_), budget_), in_order};
      modes = concatenate(modes, sample_more(modes));
    } else {
      sample(modes);
    }
    for (Modes thin = too_thin(modes); !thin.empty(); thin = too_thin(thin)) sample(thin);
    for (Basis<T>& basis : bases_) {
      if (!basis.vectors.absent() && basis.vectors.columns() == basis.vectors.rows())
        basis.vectors = {};
    }
    return {fitted_to_memory(source_, std::move(bases_), budget_)};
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

  /// The longest mode, if it has few fibers, is left for the truncation of the core.
  Modes all_but_a_long_mode() const {
    const auto longest = std::max_element(shape_.begin(), shape_.end()) - shape_.begin();
    Modes modes;
    std::copy_if(lossy_.begin(), lossy_.end(), std::back_inserter(modes),
                 [&](int k) { return k != longest || fibers_[k] < source_.columns({k}); });
    return modes;
  }

  /// Of projecting these modes on `wide` vectors, and finding the final ranks from that core.
  double cost_after_sampling(const Modes& modes, const Extents& wide, const Extents& final_ranks,
                             const Modes& rotated) const {
    Extents core = shape_;
    for (const int k : modes) core[k] = wide[k];
    return costs_.projection(shape_, core) + costs_.rounds(core, final_ranks, rotated);
  }

  /// Starts from all modes, and leaves out one after another while that lowers the cost.
  Modes modes_worth_sampling() const {
    Extents ranks = usual_ranks(shape_);
    for (const int k : lossy_) ranks[k] = std::min({ranks[k], caps_[k], hoped_for_rank});
    const auto cost = [&](const Modes& modes) {
      double sum = cost_after_sampling(modes, ranks, ranks, lossy_);
      for (const int k : modes)
        sum += risk_of_a_sample * costs_.sampled_basis(shape_[k], fibers_[k], ranks[k]);
      return sum;
    };
    Modes best;
    std::copy_if(lossy_.begin(), lossy_.end(), std::back_inserter(best),
                 [&](int k) { return fibers_[k] < source_.columns({k}); });
    double least = cost(best);
    for (Modes before; before != best;) {
      before = best;
      for (const int k : before) {
        Modes fewer = before;
        fewer.erase(std::find(fewer.begin(), fewer.end(), k));
        // A short mode may shrink far more than is usual, and its sample is nearly free.
        if (const double sum = cost(fewer); shape_[k] > hoped_for_rank && sum < least) {
          least = sum;
          best = fewer;
        }
      }
    }
    // Where only such modes are left, exact bases serve as well, and store less.
    const auto is_long = [&](int k) { return shape_[k] > hoped_for_rank; };
    const bool only_short = std::none_of(best.begin(), best.end(), is_long) &&
                            std::any_of(lossy_.begin(), lossy_.end(), is_long);
    return (only_short ? 2 : 1) * least < cost({}) ? best : Modes{};
  }

  void sample(const Modes& modes, Index entries_drawn_before = 0) {
    RangeSettings settings = default_settings(options_);
    settings.gives_square_bases = true;
    settings.entries_drawn_before = entries_drawn_before;
    const auto request = [&](int k) -> std::optional<SampleRequest> {
      if (!contains(modes, k)) return std::nullopt;
      RankChoice choice = generous_[k];
      choice.noise_fraction = most_for_noise * budget_;
      choice.unresolved = usually_unresolved;
      return SampleRequest{{k}, choice, fibers_[k], k};
    };
    std::vector<Basis<T>> found =
        sampled_bases(source_, source_.order(), request, settings, options_.seed);
    for (const int k : modes) bases_[k] = std::move(found[k]);
  }

  /// Gives more fibers to the modes whose rank calls for over twice as many, and returns them.
  Modes too_thin(const Modes& modes) {
    Modes again;
    for (const int k : modes) {
      const Index rank = bases_[k].vectors.columns();
      const Index wanted = rank == shape_[k] ? 0 : fibers_per_column * rank;
      if (asked(k) || wanted <= 2 * fibers_[k] || fibers_[k] >= source_.columns({k})) continue;
      fibers_[k] = wanted;
      again.push_back(k);
    }
    return again;
  }

  /// A long mode is first asked for no more vectors than its sample can bear. If it needs more, it
  /// takes the cheapest of a larger sample, a sketch and an exact basis, which comes later.
  /// Returns the modes that have sampled bases.
  Modes first_look(const Modes& modes) {
    for (const int k : modes) {
      const Index bearable = fibers_[k] / fibers_per_column;
      if (shape_[k] > 4 * bearable) generous_[k].most = std::min(caps_[k], bearable);
    }
    sample_with_spares(modes);
    Modes sampled;
    Modes again;
    for (const int k : modes) {
      const Index seen = bases_[k].vectors.columns();
      if (seen < std::exchange(generous_[k].most, caps_[k]) || seen == caps_[k]) {
        sampled.push_back(k);
        continue;
      }
      // A sample flatters its tail, and the truncation needs vectors to choose from.
      const Spectrum& spectrum = bases_[k].spectrum;
      const Index rank = std::clamp(2 * spectrum.likely_rank_for(budget_ * spectrum.total(), seen),
                                    seen, caps_[k]);
      fibers_[k] = fibers_per_column * rank;
      const double by_sample = fibers_[k] < source_.columns({k})
                                   ? costs_.sampled_basis(shape_[k], fibers_[k], rank)
                                   : HUGE_VAL;
      const double by_sketch = costs_.sketched_basis(shape_, k, rank);
      bases_[k] = {};
      if (costs_.exact_basis(shape_, k, rank) < std::min(by_sample, by_sketch)) continue;
      if (by_sample < by_sketch) {
        again.push_back(k);
      } else {
        bases_[k] = sketched_basis(source_, {k}, rank, default_settings(options_),
                                   {options_.seed, static_cast<std::uint32_t>(k), range_sketch});
      }
    }
    sample(again);
    return concatenate(sampled, again);
  }

  Extents ranks_losing(const Modes& modes, double fraction) const {
    std::vector<Spectrum> spectra(shape_.size());
    for (const int k : modes) spectra[k] = bases_[k].spectrum;
    return planned_ranks(shape_, core_extents(shape_, bases_), spectra, fraction * budget_);
  }

  /// A mode that was not sampled is taken to shrink as the longest sampled one does.
  Extents with_the_others(Extents ranks, const Modes& sampled) const {
    const int like = *std::max_element(sampled.begin(), sampled.end(),
                                       [&](int a, int b) { return shape_[a] < shape_[b]; });
    for (const int k : lossy_) {
      if (!contains(sampled, k))
        ranks[k] = std::min(caps_[k], ceil_div(shape_[k] * ranks[like], shape_[like]));
    }
    return ranks;
  }

  Index entries_in_samples(const Modes& modes) const {
    Index entries = 0;
    for (const int k : modes) entries += shape_[k] * fibers_[k];
    return entries;
  }

  Modes left_out_of(const Modes& sampled) const {
    Modes modes;
    std::copy_if(lossy_.begin(), lossy_.end(), std::back_inserter(modes), [&](int k) {
      return !sampled.empty() && !contains(sampled, k) && fibers_[k] < source_.columns({k});
    });
    return modes;
  }

  /// Ranks that would be idle also sample the modes that were left out, in case they are wanted.
  /// That changes no basis, as long as no further draws link the modes.
  void sample_with_spares(const Modes& modes) {
    const Modes others = left_out_of(modes);
    if (!others.empty() && source_.peers().size() >= count(lossy_) &&
        affordable_samples(source_.size(), entries_in_samples(modes)) <= 0)
      spare_bases_.resize(shape_.size());
    sample(spare_bases_.empty() ? modes : concatenate(modes, others));
    for (const int k : spare_bases_.empty() ? Modes() : others)
      std::swap(spare_bases_[k], bases_[k]);
    first_entries_ = entries_in_samples(modes);
    left_out_ = others;
  }

  /// The first samples have shown what ranks to expect, so further ones are no longer a risk.
  /// Returns their modes.
  Modes sample_more(const Modes& sampled) {
    if (sampled.empty()) return {};
    const Extents wide = with_the_others(core_extents(shape_, bases_), sampled);
    Modes more;
    for (const int k : left_out_) {
      const Modes without = concatenate(sampled, more);
      if (fibers_[k] >= fibers_per_column * wide[k] &&
          cost_after_sampling(concatenate(without, {k}), wide, wide, lossy_) +
                  costs_.sampled_basis(shape_[k], fibers_[k], wide[k]) <
              cost_after_sampling(without, wide, wide, lossy_))
        more.push_back(k);
    }
    if (spare_bases_.empty()) sample(more, first_entries_);
    for (const int k : spare_bases_.empty() ? Modes() : more) bases_[k] = spare_bases_[k];
    return more;
  }

  /// Where rotating a generous core costs more than larger samples do, takes those, and cuts the
  /// bases close to the final ranks. Returns the modes that it did this for.
  Modes make_lean(const Modes& sampled) {
    if (sampled.empty()) return {};
    const Modes& modes = lossy_;
    Extents lean = with_the_others(
        ranks_losing(sampled, for_lean_bases * count(sampled) / count(modes)), sampled);
    const double projection = costs_.projection(shape_, lean);
    double cost = projection;
    Extents fibers = fibers_;
    for (const int k : modes) {
      constexpr Index many = 10000;
      const double for_a_fiber = costs_.sampled_basis(shape_[k], many, lean[k]) / many;
      const double affordable = lean_samples_over_projection * projection / count(modes);
      fibers[k] =
          std::max({fibers[k], fewest_fibers_per_lean_vector * lean[k],
                    std::min(static_cast<Index>(affordable / for_a_fiber),
                             most_fibers_per_lean_vector * std::max(lean[k], hoped_for_rank))});
      if (fibers[k] >= source_.columns({k})) return {};
      cost += costs_.sampled_basis(shape_[k], fibers[k], lean[k]);
    }
    const double generous = cost_after_sampling(sampled, core_extents(shape_, bases_), lean, modes);
    if (least_gain_from_lean_bases * cost > generous) return {};
    fibers_ = fibers;
    sample(modes);
    lean = ranks_losing(modes, for_lean_bases);
    const Extents in_the_end = ranks_losing(modes, for_final_ranks);
    for (const int k : modes) {
      Tensor<T>& vectors = bases_[k].vectors;
      vectors = in_the_end[k] == shape_[k]
                    ? Tensor<T>{}
                    : source_.device().clone("pintuck::basis", vectors.slice(1, 0, lean[k]));
    }
    return modes;
  }

  Source<T>& source_;
  const Extents& shape_;
  double budget_;
  const Extents& caps_;
  const Options& options_;
  /// The ways that a GPU does not have of its own are chosen as on a CPU.
  CostModel costs_{DeviceTraits()};
  Choices generous_;
  std::vector<Basis<T>> bases_;
  Extents fibers_;
  Modes lossy_;
  Modes left_out_;  ///< of the first samples
  Index first_entries_ = 0;
  std::vector<Basis<T>> spare_bases_;
  bool is_free_;  ///< to choose the samples: they cost no pass, and the caller has not fixed them
};

}  // namespace

Choices generous_choices(const Extents& caps, double budget, const Options& options) {
  return choices_for(caps, std::max(for_generous_bases / count(caps), least_for_a_basis) * budget,
                     options.uncompressed);
}

template <class T>
ToleranceBases<T> bases_for_tolerance(Source<T>& source, double budget, const Extents& caps,
                                      const Options& options, bool always) {
  return BasisSearch<T>(source, budget, caps, options).run(always);
}

template <class T>
std::vector<Basis<T>> fitted_to_memory(Source<T>& source, std::vector<Basis<T>> bases,
                                       double budget) {
  Device<T>& device = source.device();
  const Index holders = source.traits().tiling ? source.peers().size() : 1;
  if (product(core_extents(source.shape(), bases)) / holders <=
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
                                                 const Options&, bool);              \
  template std::vector<Basis<T>> fitted_to_memory(Source<T>&, std::vector<Basis<T>>, double);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
