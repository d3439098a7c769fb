#include "pintuck/bases/sampled_bases.hpp"

#include <algorithm>
#include <cmath>

#include "pintuck/bases/exact_basis.hpp"
#include "pintuck/bases/importance.hpp"
#include "pintuck/bases/sketched_basis.hpp"
#include "pintuck/bases/team_bases.hpp"
#include "pintuck/kernels/sample.hpp"

namespace pintuck::detail {
namespace {

/// Further rounds must stay small beside the pass, in time and in memory.
constexpr Index entries_per_sampled_entry = 64;
/// Gathering this many takes a few milliseconds.
constexpr Index entries_always_affordable = Index{1} << 20;
/// Each round narrows in on a feature, and each repeats the range finder.
constexpr Index most_further_rounds = 4;
/// The size of a further round, in first samples.
constexpr Index most_growth = 2;

RandomStream stream_of(const SampleRequest& request, std::uint64_t seed, Purpose purpose) {
  return {seed, static_cast<std::uint32_t>(request.node), purpose};
}

/// A uniform sample for each request, and then, while the bases hang on a few of its fibers,
/// further draws that prefer those fibers' indices. Columns are weighted by their chance of being
/// drawn in any round, so the sample's Gram matrix stays an estimate of the unfolding's.
template <class T>
class Sampler {
 public:
  Sampler(Source<T>& source, const std::vector<SampleRequest>& requests,
          const RangeSettings& settings, std::uint64_t seed)
      : source_(source),
        device_(source.device()),
        requests_(requests),
        settings_(settings),
        seed_(seed),
        team_(team_size(source, requests, settings)),
        entries_(settings.entries_drawn_before) {
    std::vector<double> costs;
    for (const SampleRequest& request : requests) {
      const Index rows = source.rows(request.modes);
      entries_ += rows * request.fibers;
      costs.push_back(
          static_cast<double>(rows * request.fibers) *
          static_cast<double>(std::min(rows, request.choice.most + settings.oversample)));
    }
    const Modes owners =
        team_ > 1 ? all_modes(team_ * count(requests)) : source.peers().assign(costs);
    for (const int owner : owners) {
      if (owner == source.peers().rank()) mine_.push_back(count(drawn_));
      drawn_.push_back({requests[drawn_.size() / team_].modes, {}, owner});
    }
  }

  std::vector<Basis<T>> run() {
    gather([&](const SampleRequest& request) {
      return (settings_.only_ordered ? stratified_sample : sample_without_replacement)(
          stream_of(request, seed_, fiber_choice), source_.columns(request.modes), request.fibers);
    });
    std::vector<Basis<T>> found = find_bases();

    const Index affordable = affordable_samples(source_.size(), entries_);
    const Index rounds = settings_.adaptive && !source_.traits().gather_is_a_pass
                             ? std::min<Index>(affordable, most_further_rounds)
                             : 0;
    growth_ = rounds > 0 ? std::min<Index>(affordable / rounds, most_growth) : 0;
    while (count(chances_) < rounds && choose_chances(found)) {
      gather([&](const SampleRequest& request) {
        const Index fibers = growth_ * request.fibers;
        return chances_.back().draw(request.modes[0], fibers,
                                    stream_of(request, seed_, preferred_fibers),
                                    count(chances_) * fibers);
      });
      found = find_bases();
    }

    std::vector<Basis<T>> bases = std::move(found);
    if (team_ == 1) {
      const Region<T> region(device_, "pintuck::bases");
      Modes owners;
      for (const Fibers& fibers : drawn_) owners.push_back(fibers.owner);
      broadcast_bases(device_, source_.peers(), bases, owners);
    }
    for (int i = 0; i < count(bases); ++i) {
      if (std::isnan(bases[i].spectrum.beyond)) throw OutOfRange{};
      bases[i].spectrum.scale(static_cast<double>(source_.columns(requests_[i].modes)) /
                              static_cast<double>(requests_[i].fibers));
    }
    return bases;
  }

 private:
  /// Adds the columns that `draw` gives for each request to its sample.
  template <class Draw>
  void gather(const Draw& draw) {
    const Region<T> region(device_, "pintuck::sample");
    std::vector<Fibers> fresh = drawn_;
    Extents columns;
    for (int i = 0; i < count(fresh); ++i) {
      const Index member = i % team_;
      if (member == 0) columns = draw(requests_[i / team_]);
      fresh[i].columns.assign(columns.begin() + member * count(columns) / team_,
                              columns.begin() + (member + 1) * count(columns) / team_);
      drawn_[i].columns.insert(drawn_[i].columns.end(), fresh[i].columns.begin(),
                               fresh[i].columns.end());
    }
    const std::vector<Tensor<T>> matrices = source_.gather(fresh);
    samples_.resize(mine_.size());
    odds_.resize(mine_.size());
    for (int j = 0; j < count(mine_); ++j) {
      if (chances_.empty()) {
        samples_[j] = matrices[mine_[j]];
        odds_[j].assign(samples_[j].columns(), 1);
      } else {
        extend(j, matrices[mine_[j]]);
      }
    }
  }

  void extend(int j, const Tensor<T>& fresh) {
    const Fibers& all = drawn_[mine_[j]];
    const int old = count(odds_[j]);
    HostMatrix reweights(count(all.columns), 1);
    odds_[j].resize(all.columns.size(), 1);
    for (int f = 0; f < count(all.columns); ++f) {
      const double before = odds_[j][f];
      for (auto round = f < old ? chances_.end() - 1 : chances_.begin(); round != chances_.end();
           ++round) {
        odds_[j][f] +=
            static_cast<double>(growth_) * round->preference(all.modes[0], all.columns[f]);
      }
      reweights(f, 0) = std::sqrt(before / odds_[j][f]);
    }
    const Tensor<T> longer = device_.allocate("pintuck::sample", {fresh.rows(), reweights.rows});
    device_.copy(samples_[j], longer.slice(1, 0, old));
    device_.copy(fresh, longer.slice(1, old, fresh.columns()));
    const Tensor<T> weights = device_.to_device("pintuck::weights", reweights);
    device_.combine(Combine::multiply, 1, {weights.data, longer.extents, {0, 1}, weights.owner},
                    longer);
    samples_[j] = longer;
  }

  /// For each request, at least on the ranks that have a share of its sample.
  std::vector<Basis<T>> find_bases() {
    const Region<T> region(device_, "pintuck::bases");
    if (team_ > 1)
      return bases_by_teams(source_, requests_, team_, mine_.empty() ? Tensor<T>{} : samples_[0],
                            settings_);
    std::vector<RangeTask<T>> tasks;
    for (int j = 0; j < count(mine_); ++j) {
      const SampleRequest& request = requests_[mine_[j]];
      tasks.push_back({samples_[j], request.choice, stream_of(request, seed_, range_sketch)});
    }
    std::vector<Basis<T>> found = find_ranges(device_, tasks, settings_);
    std::vector<Basis<T>> bases(requests_.size());
    for (int j = 0; j < count(mine_); ++j) bases[mine_[j]] = std::move(found[j]);
    return bases;
  }

  /// Returns false, on all ranks, if no sample is coherent.
  bool choose_chances(const std::vector<Basis<T>>& found) {
    const Region<T> region(device_, "pintuck::bases");
    std::vector<Basis<T>> own;
    for (const int share : mine_) own.push_back(found[share / team_]);
    const std::vector<std::vector<double>> scores = leverages(device_, samples_, own);
    // For each sample: its leverages, their squares, and their number.
    std::vector<double> sums(3 * requests_.size());
    for (int j = 0; j < count(mine_); ++j) {
      double* const sum = &sums[std::size_t{3} * (mine_[j] / team_)];
      sum[0] = std::accumulate(scores[j].begin(), scores[j].end(), 0.0);
      sum[1] = std::inner_product(scores[j].begin(), scores[j].end(), scores[j].begin(), 0.0);
      sum[2] = count(scores[j]);
    }
    source_.peers().sum(sums.data(), count(sums));
    bool is_any_coherent = false;
    for (std::size_t i = 0; i < sums.size(); i += 3)
      is_any_coherent = is_any_coherent || is_coherent(sums[i], sums[i + 1], sums[i + 2]);
    if (!is_any_coherent) return false;

    const Extents& shape = source_.shape();
    Extents starts(shape.size() + 1, 0);
    std::partial_sum(shape.begin(), shape.end(), starts.begin() + 1);
    std::vector<double> interest(starts.back(), 0);
    for (int j = 0; j < count(mine_); ++j) {
      const Fibers& all = drawn_[mine_[j]];
      const Modes others = complement(all.modes, source_.order());
      for (int f = 0; f < count(all.columns); ++f) {
        Index rest = all.columns[f];
        for (const int k : others)
          interest[starts[k] + std::exchange(rest, rest / shape[k]) % shape[k]] +=
              scores[j][f] * scores[j][f];
      }
    }
    source_.peers().sum(interest.data(), count(interest));
    source_.peers().broadcast(interest);
    chances_.emplace_back(shape, interest);
    return true;
  }

  Source<T>& source_;
  Device<T>& device_;
  const std::vector<SampleRequest>& requests_;
  RangeSettings settings_;
  std::uint64_t seed_;
  int team_;  ///< the ranks that share each sample
  Index entries_;
  Index growth_ = 0;           ///< the size of a further round, in first samples
  std::vector<Fibers> drawn_;  ///< team after team
  std::vector<IndexChances> chances_;
  std::vector<int> mine_;  ///< the shares that this rank owns, by which the rest is indexed
  std::vector<Tensor<T>> samples_;
  std::vector<std::vector<double>> odds_;  ///< of each column, over those in the first round alone
};

}  // namespace

template <class T>
std::vector<Basis<T>> sampled_bases(Source<T>& source, int slots, const RequestFor& request_for,
                                    const RangeSettings& settings, std::uint64_t seed) {
  std::vector<Basis<T>> bases(slots);
  std::vector<SampleRequest> samples;
  std::vector<int> sampled_slots;
  for (int slot = 0; slot < slots; ++slot) {
    const std::optional<SampleRequest> request = request_for(slot);
    if (!request) continue;
    if (request->fibers < source.columns(request->modes) || settings.only_ordered) {
      samples.push_back(*request);
      sampled_slots.push_back(slot);
    } else if (request->choice.loss_fraction) {
      bases[slot] = exact_basis(source, request->modes, request->choice, Route::automatic);
    } else {
      bases[slot] = sketched_basis(source, request->modes, request->choice.most, settings,
                                   stream_of(*request, seed, range_sketch));
    }
  }
  if (samples.empty()) return bases;
  std::vector<Basis<T>> found = Sampler<T>(source, samples, settings, seed).run();
  for (int i = 0; i < count(found); ++i) bases[sampled_slots[i]] = std::move(found[i]);
  return bases;
}

Index affordable_samples(Index entries, Index sampled_entries) {
  return std::max(entries / entries_per_sampled_entry,
                  std::min(entries, entries_always_affordable)) /
             sampled_entries -
         1;
}

std::optional<Index> requested_fibers(const Extents& shape, const Modes& modes,
                                      const Options& options, int slot, int slots) {
  if (!options.sample_counts.empty()) {
    return one_for_each(options.sample_counts, slots, "sample counts", "modes or nodes")[slot];
  }
  if (!options.samples) return std::nullopt;
  const Extents extents = select(shape, modes);
  const double fibers =
      options.sample_rule == SampleRule::mode_size
          ? *options.samples *
                static_cast<double>(*std::max_element(extents.begin(), extents.end()))
          : std::pow(*options.samples, count(shape) - 2) * static_cast<double>(product(extents));
  return static_cast<Index>(std::clamp(std::ceil(fibers - 1e-9), 1.0, 1e18));
}

#define PINTUCK_INSTANTIATE(T)                                                     \
  template std::vector<Basis<T>> sampled_bases(Source<T>&, int, const RequestFor&, \
                                               const RangeSettings&, std::uint64_t);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
