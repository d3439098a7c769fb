#include "pintuck/codec/block/choose_bases.hpp"

#include <algorithm>
#include <numeric>
#include "pintuck/codec/block/block.hpp"
#include "pintuck/codec/block/factor.hpp"
#include "pintuck/codec/block/fiber_draw.hpp"
#include "pintuck/codec/block/mode_choice.hpp"
#include "pintuck/codec/block/quantiser.hpp"
#include "pintuck/codec/tuning.hpp"
#include "pintuck/kernels/sample.hpp"
#include "pintuck/source/memory_source.hpp"

namespace pintuck::detail::codec {
namespace {

template <class T>
class BasisChooser {
 public:
  BasisChooser(Workspaces& spaces, const Tensor<T>& block, const BasisGoal& goal)
      : spaces_(spaces),
        work_(spaces.of<T>()),
        wide_(spaces.of<double>()),
        block_(block),
        goal_(goal) {}

  Transformed<T> run() {
    constexpr int most_sweeps = 3;
    const double step_change_that_matters = is_thorough() ? 1.5 : 3;
    t_.search = {goal_.step.value_or(
                     std::sqrt(12 * goal_.squared_error / static_cast<double>(block_.size()))),
                 1.5, std::sqrt(goal_.squared_norm) * std::numeric_limits<T>::epsilon() / 4};
    if (goal_.before != nullptr && !goal_.step) t_.search.step = goal_.step_before;
    from_wavelets_ = goal_.before == nullptr && wavelets_win_on_a_sample();
    for (int sweep = 0; sweep < most_sweeps; ++sweep) {
      start();
      if (sweep == 0) find_step(0);
      const double step = t_.search.step;
      Modes modes = complement(goal_.untouched, block_.order());
      std::stable_sort(modes.begin(), modes.end(),
                       [&](int a, int b) { return block_.extents[a] < block_.extents[b]; });
      for (const int mode : modes) {
        // A sample may mislead, so a fixed basis must win on two arrays before it stays unjudged.
        const bool is_kept = contains(kept_, mode);
        if (!is_kept || (!goal_.before->is_confirmed && t_.bases[mode].kind != Kind::learned))
          choose_again(mode, goal_.may_truncate && !is_kept);
      }
      find_step(factor_loss());
      if (t_.search.step < step * step_change_that_matters &&
          t_.search.step > step / step_change_that_matters)
        break;
    }
    return t_;
  }

 private:
  bool is_thorough() const {
    return of(goal_.effort).tries_every_form && block_.size() <= tuning::small_block;
  }
  RandomStream stream(int mode, int use) const {
    return {goal_.seed, static_cast<std::uint32_t>(use * max_order + mode), fiber_choice};
  }

  Tensor<double> gather(const Tensor<T>& x, int mode, const Extents& columns) {
    return spaces_.as<double>(MemorySource<T>(work_.device(), x).gather({{{mode}, columns}})[0]);
  }

  /// Local features show their gain only once several modes have wavelets, which a search from
  /// cosines may never try. So both starts are priced on a box in the middle of the block.
  bool wavelets_win_on_a_sample() {
    Box box = Box::whole(block_.extents);
    const auto longest = [&] { return std::max_element(box.extents.begin(), box.extents.end()); };
    while (box.size() > tuning::entries_to_judge_the_start || *longest() > tuning::cheap_cosines)
      *longest() = *longest() * 7 / 8;
    const Modes touched = complement(goal_.untouched, block_.order());
    Modes modes;
    for (const int k : touched) {
      box.offsets[k] = (block_.extents[k] - box.extents[k]) / 2;
      if (box.extents[k] >= tuning::shortest_for_a_wavelet_start) modes.push_back(k);
    }
    if (modes.size() < 2 || wide_.memory() < 256 * box.size()) return false;
    const Tensor<T> sample = work_.dense(block_.block(box));
    const auto bits_with = [&](Kind kind) {
      Tensor<T> core = sample;
      for (const int k : touched)
        core =
            analyse(work_, core, k,
                    fixed_basis(work_, contains(modes, k) ? kind : Kind::cosine, box.extents[k]));
      double bits = 0;
      const Index columns = box.extents.back();
      for (const auto& price :
           column_prices(wide_, spaces_.as<double>(core).reshaped({core.size() / columns, columns}),
                         t_.search.step))
        bits += price.bits;
      return bits;
    };
    const double with_cosines = bits_with(Kind::cosine);
    // A box that has next to none of the variation shows that this lies in a few places.
    const auto entries = static_cast<double>(box.size());
    if (with_cosines < tuning::bits_of_an_empty_box * entries &&
        work_.device().squared_norm(sample) / entries < tuning::variance_of_an_empty_box *
                                                            goal_.squared_norm /
                                                            static_cast<double>(block_.size()))
      return true;
    return bits_with(Kind::wavelet) < tuning::favour_for_a_wavelet_start * with_cosines;
  }

  Tensor<double> even_sample(int mode, Index wanted) {
    const Index fibers = block_.size() / block_.extents[mode];
    return gather(block_, mode,
                  sample_without_replacement(stream(mode, 0), fibers, std::min(fibers, wanted)));
  }

  /// Nothing for a learned basis that misses too much of a sample, as it does once a feature moves.
  std::optional<ModeBasis<T>> basis_as_before(int mode, bool truncate, double& expected_loss) {
    if (goal_.before == nullptr) return std::nullopt;
    const Index n = block_.extents[mode];
    const ChosenBasis& chosen = goal_.before->bases[mode];
    if (chosen.kind != Kind::learned) {
      ModeBasis<T> basis = fixed_basis(work_, chosen.kind, n);
      if (chosen.kind == Kind::cosine && truncate)
        basis.matrix = basis.matrix.slice(1, 0, chosen.rank);
      return basis;
    }
    if (!truncate) return std::nullopt;
    Reader in(chosen.factor);
    const ModeBasis<double> basis = read_factor(wide_, n, chosen.rank, in);
    const Tensor<double> sample = even_sample(mode, tuning::fewest_fibers_for_a_spectrum);
    const Tensor<double> missed = synthesise(wide_, analyse(wide_, sample, 0, basis), 0, basis);
    wide_.device().combine(Combine::add, -1, sample, missed);
    const double loss = wide_.device().squared_norm(missed) * static_cast<double>(block_.size()) /
                        static_cast<double>(sample.size());
    if (loss > tuning::share_for_a_kept_basis * goal_.squared_error) return std::nullopt;
    expected_loss += loss;
    return in_precision<T>(spaces_, basis);
  }

  /// Of the block's fibers along a mode, at each frequency.
  Spectrum cosine_spectrum(int mode) {
    const Index n = block_.extents[mode];
    // Under a bound, corrections make up for what a small sample misses.
    const Index wanted =
        !goal_.step || of(goal_.effort).tries_every_form
            ? tuning::fibers_for_a_spectrum
            : std::clamp(tuning::products_for_a_spectrum / (n * n),
                         tuning::fewest_fibers_for_a_spectrum, tuning::fibers_for_a_spectrum);
    const HostMatrix sample = wide_.device().to_host(
        analyse(wide_, even_sample(mode, wanted), 0, fixed_basis(wide_, Kind::cosine, n)));
    Spectrum spectrum{std::vector<double>(n)};
    for (Index j = 0; j < sample.columns; ++j) {
      for (Index i = 0; i < n; ++i) spectrum.squares[i] += sample(i, j) * sample(i, j);
    }
    spectrum.scale(static_cast<double>(block_.size()) / static_cast<double>(n * sample.columns));
    return spectrum;
  }

  /// Cosines where they are cheap or shrink the block, so that all that follows works on less.
  void start() {
    const double share_of_the_error = is_thorough() ? 0.03 : 0.07;
    for (const bool truncate : {goal_.may_truncate, false}) {
      unfold(work_, block_, std::exchange(folded_, {}));
      t_.core = {};
      t_.loss = 0;
      t_.bases.assign(block_.order(), {});
      kept_.clear();
      double expected_loss = 0;
      for (const int k : complement(goal_.untouched, block_.order())) {
        const Index n = block_.extents[k];
        if (const auto kept = basis_as_before(k, truncate, expected_loss)) {
          t_.bases[k] = *kept;
          kept_.push_back(k);
          continue;
        }
        t_.bases[k].kind = Kind::wavelet;
        if (from_wavelets_ && n >= tuning::shortest_for_a_wavelet_start) continue;
        if (fixed_kinds(n, wide_.memory()).back() != Kind::cosine) continue;
        const Spectrum spectrum = cosine_spectrum(k);
        const Index rank =
            truncate ? spectrum.rank_for(share_of_the_error * goal_.squared_error) : n;
        if (n > tuning::cheap_cosines && 4 * rank > 3 * n) continue;
        t_.bases[k] = {Kind::cosine, work_.cosines(n).slice(1, 0, rank)};
        expected_loss += spectrum.tail(rank);
      }
      const bool loses = std::any_of(t_.bases.begin(), t_.bases.end(), [](const auto& basis) {
        return !basis.matrix.absent() && basis.matrix.columns() < basis.matrix.rows();
      });
      const double before = loses && loss_shows() ? work_.device().squared_norm(block_) : 0;
      t_.core = analyse_by_matrices(work_, block_, t_.bases, folded_);
      if (loses) count_loss(before, expected_loss);
      if (t_.loss <= tuning::share_that_shows_a_miss * goal_.squared_error) break;
    }
    for (const int k : wavelet_modes(t_.bases)) t_.core = analyse(work_, t_.core, k, t_.bases[k]);
  }

  /// A difference of norms tells the loss better than a sample does, unless rounding hides it.
  bool loss_shows() const {
    constexpr double roundings_in_a_loss = 200;
    return goal_.squared_error >
           roundings_in_a_loss * std::numeric_limits<T>::epsilon() * goal_.squared_norm;
  }
  void count_loss(double squared_norm_before, double expected) {
    t_.loss += loss_shows()
                   ? std::max(0.0, squared_norm_before - work_.device().squared_norm(t_.core))
                   : expected;
  }

  /// What the rounding of the learned factors loses, for each squared unit of the step.
  double factor_loss() const {
    double entries = 0;
    for (const ModeBasis<T>& basis : t_.bases) {
      if (basis.kind == Kind::learned)
        entries += static_cast<double>((basis.matrix.rows() - basis.matrix.columns()) *
                                       basis.matrix.columns());
    }
    return entries * factor_coarseness * factor_coarseness / 12;
  }

  /// Roughly, and as if the factors were rounded anew for it.
  void find_step(double factor_loss) {
    if (goal_.step) return;
    constexpr int tries = 12;
    const Index thinning = t_.core.size() / tuning::entries_to_find_a_step | 1;
    const Tensor<T> integers = work_.take(t_.core.extents);
    const double truncated = std::max(0.0, t_.loss - factor_loss * t_.search.step * t_.search.step);
    t_.search.run(
        [&](double step) {
          return quantise(work_, t_.core, step, integers, thinning).squared_error + truncated +
                 factor_loss * step * step;
        },
        0.99 * goal_.squared_error, 1.01 * goal_.squared_error, tries);
  }

  void choose_again(int mode, bool wants_to_learn) {
    const Index n = block_.extents[mode];
    if (n > tuning::longest_judged_mode) return;
    // Fewer fibers give a basis that codes the others measurably worse.
    const Index fibers_for_a_column = is_thorough() ? 24 : 12;
    const Index fewest_fibers = is_thorough() ? 1024 : 512;
    const Index length = t_.core.extents[mode];
    const bool is_cheap = is_cheap_to_learn(length, block_.size());
    const bool is_low_rank = contains(goal_.low_rank_modes, mode);
    const bool is_worth_more =
        of(goal_.effort).tries_every_form || (wants_to_learn && is_low_rank && !is_cheap);
    const Index most_entries =
        is_worth_more ? 1 << 20
                      : std::max<Index>(1 << 13, block_.size() / tuning::entries_for_a_judged_one);
    const Index affordable = std::max(
        is_worth_more ? 2 * most_columns_if_long : tuning::fewest_judged_fibers, most_entries / n);
    const Index within_the_limit = std::max<Index>(1, wide_.memory() / (256 * n));
    FiberDraw<T> fibers(work_, t_.core, mode, t_.search.step);
    const auto sample = [&](Index wanted, int use) -> WeightedFibers {
      auto draw = fibers.draw(std::min({wanted, affordable, within_the_limit}), stream(mode, use));
      return {draw.columns.empty() ? Tensor<double>{} : gather(t_.core, mode, draw.columns),
              std::move(draw.weights)};
    };
    const ModeBasis<T> old = t_.bases[mode];
    const bool may_learn =
        wants_to_learn &&
        (is_worth_more || is_low_rank || (is_cheap && length <= tuning::longest_to_learn_freely) ||
         length * length * tuning::block_over_gram_matrix_without_low_rank <= block_.size()) &&
        length * std::min(length, most_columns_if_long) <= n * within_the_limit;
    const ModeQuestion question{
        n,
        {old.kind, old.matrix.absent() ? Tensor<double>{} : wide_.cosines(n).slice(1, 0, length)},
        may_learn ? sample(std::max(fewest_fibers, fibers_for_a_column * length), 1)
                  : WeightedFibers{},
        sample(std::max(fewest_fibers, fibers_for_a_column / 3 * length), 2),
        may_learn ? block_.size() / n : 0,
        t_.search.step,
        goal_.step ? HUGE_VAL : tuning::share_for_the_bases * goal_.squared_error - t_.loss,
        stream(mode, 3)};
    if ((may_learn && question.to_fit.weights.empty()) || question.to_judge.weights.empty()) return;
    const ModeChoice choice = choose_for_mode(wide_, question);
    if (choice.basis.kind == old.kind) return;

    const ModeBasis<T>& chosen = t_.bases[mode] = in_precision<T>(spaces_, choice.basis);
    const bool at_once = !old.matrix.absent() && !chosen.matrix.absent();
    if (!at_once) t_.core = synthesise(work_, t_.core, mode, old);
    if (chosen.matrix.absent()) {
      t_.core = analyse(work_, t_.core, mode, chosen);
      return;
    }
    std::vector<Tensor<T>> matrices(block_.order());
    matrices[mode] =
        (at_once ? spaces_.as<T>(analyse(wide_, choice.basis.matrix, 0, question.current))
                 : chosen.matrix)
            .transposed();
    double before = 0;
    t_.core = multiplied(work_, t_.core, matrices, &before);
    count_loss(before, choice.loss);
  }

  Workspaces& spaces_;
  Workspace<T>& work_;
  Workspace<double>& wide_;
  const Tensor<T>& block_;
  const BasisGoal& goal_;
  bool from_wavelets_ = false;
  Modes folded_;
  Modes kept_;  ///< those that keep the basis of the array before
  Transformed<T> t_;
};

}  // namespace

template <class T>
Transformed<T> choose_bases(Workspaces& spaces, const Tensor<T>& block, const BasisGoal& goal) {
  const Phase phase(spaces.of<T>(), "pintuck::choose_bases");
  return BasisChooser<T>(spaces, block, goal).run();
}

#define PINTUCK_INSTANTIATE(T) \
  template Transformed<T> choose_bases(Workspaces&, const Tensor<T>&, const BasisGoal&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::codec
