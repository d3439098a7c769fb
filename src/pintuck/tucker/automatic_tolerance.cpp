#include <algorithm>

#include "pintuck/source/certify.hpp"
#include "pintuck/tucker/automatic.hpp"
#include "pintuck/tucker/truncate_core.hpp"

namespace pintuck::detail {
namespace {

/// Projects on generous bases, from ever more thorough looks at the tensor, until one leaves enough
/// of the error budget; the rest of the budget is then spent on the core.
template <class T>
class ToleranceSearch {
 public:
  ToleranceSearch(Source<T>& source, double tolerance, const Extents& caps, const Options& options)
      : source_(source),
        tolerance_(tolerance),
        budget_(tolerance * tolerance),
        caps_(caps),
        options_(options),
        generous_(choices_for(caps, std::max(0.15 / source.order(), 1.0 / 60) * budget_,
                              options.uncompressed)) {}

  TuckerData<T> run() {
    if (settle(project_on(source_, from_samples()), 0.8)) return best_;
    const Region<T> region(source_.device(), "pintuck::repair");
    Extents widths = best_.ranks();
    for (Index& width : widths) width = 10 * (width + options_.oversample);
    start_repair();
    if (settle(project_on(source_, fitted(kronecker_bases(source_, generous_, widths, options_))),
               0.8)) {
      return best_;
    }
    // Half the budget, split evenly, always leaves room. At a cap, only the cap itself may do.
    const double share = 0.5 * budget_ / source_.order();
    for (const Choices& choices :
         {choices_for(caps_, share, options_.uncompressed), choices_for(last_resort())}) {
      start_repair();
      if (settle(st_hosvd(source_, choices, options_.route, options_.mode_order), 1)) break;
    }
    return best_;
  }

 private:
  void start_repair() {
    best_ = {};
    ++repairs_;
  }

  /// Where nothing caps a mode, it is not touched, so that it adds no rounding either.
  Extents last_resort() const {
    Extents ranks = caps_;
    bool capped = false;
    for (int k = 0; k < source_.order(); ++k) {
      capped = capped || caps_[k] < std::min(source_.rows({k}), source_.columns({k}));
    }
    return capped ? ranks : source_.shape();
  }

  Index first_fibers(int k) const {
    const Index n = source_.shape()[k];
    const Index usual = std::clamp<Index>(10 * n, 400, 1280);
    if (!source_.traits().gather_is_a_pass) return usual;
    // A second sample would cost another pass, so the first is as large as memory allows.
    const Index room = source_.traits().spare_entries / (2 * n * source_.order());
    return std::max(std::min({usual, 8 * room, Index{400}}), std::min({room, 20 * n, Index{6000}}));
  }

  std::vector<Basis<T>> from_samples() {
    const int order = source_.order();
    const auto asked = [&](int k) {
      return requested_fibers(source_.shape(), {k}, options_, k, order);
    };
    std::vector<Basis<T>> bases(order);
    if (source_.size() <= small_tensor && !asked(0)) return bases;
    std::vector<SampleRequest> requests;
    const auto longest = std::max_element(source_.shape().begin(), source_.shape().end());
    for (int k = 0; k < order; ++k) {
      SampleRequest request{{k}, generous_[k], asked(k).value_or(first_fibers(k)), k};
      request.choice.noise_share = 0.6 * budget_;
      // The longest mode, if it has few fibers, is left for the truncation of the core.
      const bool deferred =
          k == longest - source_.shape().begin() && request.fibers >= source_.columns({k});
      if (request.choice.share && !deferred) requests.push_back(request);
    }
    while (!requests.empty()) {
      std::vector<Basis<T>> found =
          sampled_bases(source_, requests, default_settings(options_), options_.seed);
      std::vector<SampleRequest> again;
      for (int i = 0; i < count(requests); ++i) {
        SampleRequest request = requests[i];
        const Basis<T>& basis = bases[request.node] = std::move(found[i]);
        // A basis fits its own sample too well unless the sample is several times wider.
        const Index rank = basis.vectors.absent() ? 0 : basis.vectors.columns();
        if (asked(request.node) || 5 * rank <= request.fibers ||
            request.fibers >= source_.columns(request.modes)) {
          continue;
        }
        request.fibers = 10 * rank;
        again.push_back(request);
      }
      requests = std::move(again);
    }
    return fitted(std::move(bases));
  }

  /// Under a memory limit, generous ranks give way to ones that only just suffice.
  std::vector<Basis<T>> fitted(std::vector<Basis<T>> bases) const {
    Device<T>& device = source_.device();
    Extents ranks = source_.shape();
    for (int k = 0; k < count(bases); ++k) {
      if (!bases[k].vectors.absent()) ranks[k] = bases[k].vectors.columns();
    }
    if (product(ranks) <= device.memory_limit() / Index{5 * sizeof(T)}) return bases;
    for (Basis<T>& basis : bases) {
      if (basis.vectors.absent()) continue;
      const RankChoice tight{basis.vectors.columns(), 0.6 * budget_ / source_.order()};
      basis.vectors =
          device.clone("pintuck::basis", basis.vectors.slice(1, 0, tight.rank(basis.spectrum)));
    }
    return bases;
  }

  double truncate(const TuckerData<T>& wide, double budget) {
    best_ = {};
    Truncation<T> cut = truncate_core(source_.device(), wide, budget, caps_, options_.uncompressed);
    best_ = std::move(cut.result);
    best_.fit_to(source_.device(), wide.squared_norm());
    share(source_, best_);
    source_.peers().share(cut.loss);
    return cut.loss;
  }

  /// Leaves a result in best_. Returns whether it meets the tolerance, and the projection took no
  /// more than `acceptable` of the budget.
  bool settle(TuckerData<T> wide, double acceptable) {
    wide.report.repairs = repairs_;
    best_ = wide;
    const double slack = rounding_slack<T>(source_.shape());
    if (wide.fit.lower() > acceptable * budget_) return false;
    if (slack <= 0.3 * budget_) {
      truncate(wide, budget_ - wide.fit.squared_error - 1.2 * slack);
      return meets(source_, best_, tolerance_);
    }
    // A difference of norms is too coarse here. Guess the projection's error, truncate, and
    // measure the outcome; that one pass also corrects the guess.
    double guess = 0.3 * budget_;
    for (int round = 0; round < 2 && guess <= acceptable * budget_; ++round) {
      const double loss = truncate(wide, budget_ - guess);
      if (!best_.fit.measured) measure(source_, best_);
      if (best_.fit.within(tolerance_)) return true;
      guess = 1.1 * (best_.fit.upper() - loss);
    }
    // Truncating adds rounding of its own, which the last attempt may not be able to afford.
    if (repairs_ < last_repair) return false;
    best_ = wide;
    return meets(source_, best_, tolerance_);
  }

  static constexpr int last_repair = 3;
  Source<T>& source_;
  double tolerance_;
  double budget_;
  Extents caps_;
  const Options& options_;
  Choices generous_;
  TuckerData<T> best_;
  int repairs_ = 0;
};

}  // namespace

template <class T>
TuckerData<T> to_tolerance(Source<T>& source, double tolerance, const Extents& caps,
                           const Options& options) {
  return ToleranceSearch<T>(source, tolerance, caps, options).run();
}

#define PINTUCK_INSTANTIATE(T) \
  template TuckerData<T> to_tolerance(Source<T>&, double, const Extents&, const Options&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
