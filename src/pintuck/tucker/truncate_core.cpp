#include "pintuck/tucker/truncate_core.hpp"

#include <algorithm>
#include <array>

#include "pintuck/bases/exact_basis.hpp"
#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/linalg/contract.hpp"
#include "pintuck/source/project.hpp"
#include "pintuck/source/spread_source.hpp"
#include "pintuck/tucker/algorithms.hpp"
#include "pintuck/tucker/cost_model.hpp"
#include "pintuck/tucker/drop_slices.hpp"

namespace pintuck::detail {
namespace {

// Fractions of the budget.
/// At the best ranks, each mode's last square times its rank is about the same: 1 to 3. The rounds
/// stop short of those ranks, which only the last step can balance.
constexpr double likely_below_the_final_price = 1.2;
constexpr double surely_above_the_final_price = 4;

template <class T>
class Rounds {
 public:
  /// `first` holds the core of `wide`, whose own may then be absent.
  Rounds(Source<T>& first, const TuckerData<T>& wide, const TruncationGoal& goal)
      : device_(first.device()),
        current_(&first),
        t_(wide),
        goal_(goal),
        rotations_(first.order()) {
    budget_ = std::max(goal.budget, 0.0);
    for (int k = 0; k < first.order(); ++k) {
      if (!contains(goal.frozen, k) && !contains(goal.in_order, k) && first.shape()[k] > 1)
        open_.push_back(k);
    }
  }

  Truncation<T> run() {
    // Modes that go together lose less than their tails' sum, and only the norms tell how much.
    constexpr double least_budget_for_norms = 100 * std::numeric_limits<T>::epsilon();
    const bool several = goal_.is_checked && budget_ >= least_budget_for_norms;
    while (!open_.empty() && !only_a_long_side_is_left()) {
      find_bases(CostModel(device_.traits())
                     .next_round(current_->shape(), likely_ranks(), open_, several));
      if (!several || open_.empty() || is_a_matrix() || is_worth_a_pass()) reduce();
    }
    if (t_.core.absent()) return {project_on(*current_, std::vector<Basis<T>>(order())), 0};
    finish();
    return {t_, lost_ > 0 ? lost_ / t_.error.squared_norm() : 0};
  }

 private:
  int order() const { return count(t_.shape); }
  bool is_a_matrix() const {
    return std::count_if(t_.shape.begin(), t_.shape.end(), [](Index n) { return n > 1; }) <= 2;
  }

  /// A matrix's second factor only adds a square core to the stored numbers. It is found all the
  /// same while that core is a small part of them, or small in itself.
  bool only_a_long_side_is_left() const {
    constexpr Index sides_over_a_low_rank = 10;
    constexpr Index highest_small_rank = 400;
    const int k = open_[0];
    const Index rank = current_->columns({k});
    const Index short_side = saturating_product(t_.shape) / t_.shape[k];
    return is_a_matrix() && count(open_) == 1 && t_.factors[k].absent() &&
           goal_.caps[k] >= short_side && rank > highest_small_rank &&
           sides_over_a_low_rank * rank > t_.shape[k] + short_side && rank < short_side;
  }

  Extents likely_ranks() const {
    Extents ranks = usual_ranks(t_.shape);
    for (int k = 0; k < order(); ++k) {
      // A mode that has a factor was cut generously.
      if (!t_.factors[k].absent()) ranks[k] = ceil_div(3 * t_.factors[k].columns(), 4);
      ranks[k] = std::min(ranks[k], goal_.caps[k]);
    }
    return ranks;
  }

  /// What an earlier mode left unspent goes to the later ones.
  RankChoice choice_for(int k) const {
    const double input = t_.error.squared_norm();
    const double spent = lost_ + tails_ > 0 ? (lost_ + tails_) / input : 0;
    const double over_the_core = lost_ > 0 && lost_ < input ? input / (input - lost_) : 1;
    const double left = std::max(budget_ - spent, 0.0);
    // Both sides of a matrix lose the same directions.
    const double share = is_a_matrix() ? left : left / count(open_);
    RankChoice choice{std::min({goal_.caps[k], current_->shape()[k], current_->columns({k})}),
                      std::max(share, std::min(0.01 * budget_, budget_ - spent)) * over_the_core};
    choice.unresolved = goal_.unresolved;
    if (!is_a_matrix()) choice.highest_price = likely_below_the_final_price * budget_;
    return choice;
  }

  /// A mode that keeps every vector is rotated only if the last step may drop one.
  bool is_worth_rotating(const ExactBasis<T>& basis) const {
    const Index n = basis.vectors.rows();
    if (basis.vectors.columns() < n) return true;
    const double last = basis.spectrum.tail(n - 1);
    const double allowed = budget_ * t_.error.squared_norm();
    return last <= allowed &&
           last * static_cast<double>(n) <= surely_above_the_final_price * allowed;
  }

  void find_bases(const Modes& modes) {
    std::vector<BasisRequest> requests;
    for (const int k : modes) requests.push_back({{k}, choice_for(k)});
    const std::vector<ExactBasis<T>> bases = exact_bases(*current_, requests, Route::automatic);
    squared_norm_ = bases[0].squared_norm;
    if (t_.core.absent()) t_.error = ErrorFigure::exact(std::sqrt(squared_norm_));
    for (int i = 0; i < count(modes); ++i) {
      const int k = modes[i];
      open_.erase(std::find(open_.begin(), open_.end(), k));
      take_leading_values(t_.report.singular_values[k], bases[i].spectrum.singular_values());
      if (!is_worth_rotating(bases[i])) continue;
      rotations_[k] = bases[i].vectors;
      rotate_factor(t_.factors[k], rotations_[k]);
      tails_ += bases[i].lost();
    }
  }

  Extents reduced_shape() const {
    Extents ranks = current_->shape();
    for (int k = 0; k < order(); ++k)
      ranks[k] = rotations_[k].absent() ? ranks[k] : rotations_[k].columns();
    return ranks;
  }

  /// Rotations that cut little wait for the next one, after which they have less to do.
  bool is_worth_a_pass() const {
    constexpr double most_kept = 0.85;
    return static_cast<double>(product(reduced_shape())) <=
           most_kept * static_cast<double>(current_->size());
  }

  void reduce() {
    const Extents ranks = reduced_shape();
    const auto rotations = std::exchange(rotations_, std::vector<Tensor<T>>(order()));
    const double tails = std::exchange(tails_, 0);
    const auto rotated = order() - std::count_if(rotations.begin(), rotations.end(),
                                                 std::mem_fn(&Tensor<T>::absent));
    if (rotated == 0) return;
    t_.set_core(projected_core(*current_, rotations, room_for(ranks)));
    current_ = &reduced_.emplace(device_, t_.spread_core()).get();
    lost_ += rotated == 1
                 ? tails
                 : std::clamp(squared_norm_ - detail::squared_norm(device_, t_.spread_core()), 0.0,
                              tails);
  }

  /// On a CPU, the first touch of a small page costs more than all that a round does with it. So
  /// the cores take turns in the halves of one buffer, with margins that put them on huge pages.
  Tensor<T> room_for(const Extents& ranks) {
    constexpr Index margin = (Index{1} << 21) / sizeof(T);
    const Index size = ceil_div(product(ranks), 64) * 64;
    if (current_->peers().size() > 1) return {};
    if (halves_[0].absent()) {
      const Index spare = (device_.memory_limit() - device_.held_bytes()) / Index{4 * sizeof(T)};
      if (device_.traits().team_kernels || size < margin / 8 || size > 32 * margin ||
          2 * (size + margin) > spare)
        return {};
      const Tensor<T> buffer = device_.allocate("pintuck::cores", {2 * (size + margin)});
      halves_ = {buffer.slice(0, margin + size, size), buffer.slice(0, margin, size)};
    }
    std::swap(halves_[0], halves_[1]);
    return halves_[0];
  }

  /// The rotation takes the signs that the new factor gets.
  void rotate_factor(Tensor<T>& factor, Tensor<T>& rotation) {
    if (factor.absent()) {
      factor = rotation;
      return;
    }
    factor = matrix_product(device_, factor, rotation);
    const Tensor<T> signs = device_.fix_signs(factor);
    device_.combine(Combine::multiply, 1, {signs.data, rotation.extents, {0, 1}, signs.owner},
                    rotation);
    broadcast_tensors(device_, current_->peers(), {&factor, &rotation});
  }

  void finish() {
    Modes modes;
    for (const int k : complement(goal_.frozen, order())) {
      if (!t_.factors[k].absent()) modes.push_back(k);
    }
    Spread<T> kept = t_.spread_core();
    lost_ += drop_slices(device_, kept, t_.shape, modes, budget_ * t_.error.squared_norm() - lost_);
    // A mode that keeps its size needs no factor, and goes back to its own coordinates.
    std::vector<Tensor<T>> back(order());
    for (const int k : modes) {
      Tensor<T>& factor = t_.factors[k];
      if (kept.shape()[k] == t_.shape[k]) {
        back[k] = std::exchange(factor, {});
      } else {
        factor = factor.slice(1, 0, kept.shape()[k]);
        // What leaves an arena is copied anyway.
        if (!device_.has_arena()) factor = device_.clone("pintuck::basis", factor);
      }
    }
    t_.set_core(multi_ttm(device_, kept, back));
  }

  Device<T>& device_;
  Source<T>* current_;
  std::optional<SpreadSource<T>> reduced_;
  std::array<Tensor<T>, 2> halves_;
  TuckerData<T> t_;
  const TruncationGoal& goal_;
  double budget_;
  Modes open_;
  double lost_ = 0;
  // What the next reduction applies and may lose, and the squared norm before it.
  std::vector<Tensor<T>> rotations_;
  double tails_ = 0;
  double squared_norm_ = 0;
};

}  // namespace

template <class T>
Truncation<T> truncate_core(Device<T>& device, const TuckerData<T>& wide,
                            const TruncationGoal& goal) {
  const Region<T> region(device, "pintuck::truncate_core");
  SpreadSource<T> core(device, wide.spread_core());
  Truncation<T> cut = Rounds<T>(core.get(), wide, goal).run();
  // With no mode cut, the old core is exact and one that was rotated and back is not.
  if (cut.result.ranks() == wide.shape && goal.in_order.empty() &&
      std::all_of(wide.factors.begin(), wide.factors.end(), std::mem_fn(&Tensor<T>::absent)))
    cut.result.set_core(wide.spread_core());
  if (!cut.result.tiling) {
    broadcast(device, wide.holders(), cut.result);
    wide.holders().broadcast(cut.loss);
  }
  return cut;
}

template <class T>
Truncation<T> truncate_tensor(Source<T>& source, const TruncationGoal& goal) {
  const Region<T> region(source.device(), "pintuck::truncate_core");
  TuckerData<T> whole;
  whole.shape = source.shape();
  whole.factors.resize(source.order());
  whole.report.singular_values.resize(source.order());
  return Rounds<T>(source, whole, goal).run();
}

#define PINTUCK_INSTANTIATE(T)                                                                   \
  template Truncation<T> truncate_core(Device<T>&, const TuckerData<T>&, const TruncationGoal&); \
  template Truncation<T> truncate_tensor(Source<T>&, const TruncationGoal&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
