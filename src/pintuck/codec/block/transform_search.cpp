#include "pintuck/codec/block/transform_search.hpp"

#include <numeric>

#include "pintuck/codec/block/centred.hpp"
#include "pintuck/codec/block/choose_bases.hpp"
#include "pintuck/codec/block/factor.hpp"
#include "pintuck/codec/tuning.hpp"
#include "pintuck/source/memory_source.hpp"
#include "pintuck/tucker/decompose.hpp"

namespace pintuck::detail::codec {
namespace {

/// How far two backends' values may lie apart, with the block's scale. Both are several times what
/// was measured; doubles get more, since there the QR of a factor counts too.
template <class T>
struct Margins {
  explicit Margins(const Block<T>& block) {
    const double epsilon = std::numeric_limits<T>::epsilon() * (std::is_same_v<T, double> ? 4 : 1);
    rms = 16 * epsilon * (block.valid.deviation * block.scale);
    largest = 128 * epsilon * (block.valid.high * block.scale - block.valid.low * block.scale) / 2;
  }
  double rms;
  double largest;
};

template <class T>
class TransformSearch {
 public:
  TransformSearch(Workspaces& spaces, const Block<T>& block, const Goal& goal)
      : spaces_(spaces),
        work_(spaces.of<T>()),
        block_(block),
        goal_(goal),
        before_(goal.followed<TransformedChoices>()),
        margins_(block),
        valid_(static_cast<double>(block.valid.valid)),
        t_{block.finish, static_cast<T>(block.scale), 0} {
    // A mean that is right to a small share of the variation is as good, and shorter.
    constexpr int bits_of_the_variation = 12;
    if (goal.ranks.empty())
      t_.mean = std::ldexp(std::rint(std::ldexp(static_cast<double>(block.valid.mean * block.scale),
                                                bits_of_the_variation)),
                           -bits_of_the_variation);
  }

  std::optional<CodedBlock> to_squared_error() {
    const double budget = valid_ * std::pow(goal_.rmse.value() * block_.scale - margins_.rms, 2);
    const Window window = goal_.window;
    const double spread = budget * static_cast<double>(block_.x.size()) / valid_;
    std::optional<CodedBlock> best;
    // Bases that lose more than the whole budget are found again, for a share of it.
    for (const auto& [may_truncate, share] :
         {std::pair{true, 1.0}, std::pair{true, 0.25}, std::pair{false, 1.0}}) {
      if (share < 1 && best) continue;
      constexpr int tries_on_the_core = 8;
      // First on the core alone, and to the middle of the window.
      const double third = std::min(1 - window.least_share, 0.1) / 3;
      StepSearch search = transform(share * (1 - 1.5 * third) * spread, {}, may_truncate);
      const bool foreseen = search.run([&](double step) { return loss_ + round_core(step); },
                                       (1 - 2.6 * third) * spread, (1 - 0.4 * third) * spread,
                                       std::max(window.tries, tries_on_the_core));
      const double expected_step = search.step;
      if (!search.run([&](double step) { return decode_with(step).squares; },
                      window.least_share * budget, budget, window.tries))
        continue;
      if (const double step = search.stretched(goal_.stretch); step != t_.quantiser.step)
        decode_with(step);
      keep_smaller(best, written(search.step));
      // A much finer step shows that the bases lost more than their samples told.
      constexpr double least_share_of_the_step = 0.75;
      if (foreseen && search.step > least_share_of_the_step * expected_step) break;
    }
    return best;
  }

  std::optional<CodedBlock> to_max_error() {
    const double bound = goal_.max_error.value() * block_.scale;
    const double safe_bound = bound - margins_.largest - 2 * block_.spacing() * block_.scale;
    t_.correction_step =
        shortened(2 * safe_bound * (1 - std::ldexp(1.0, 1 - step_bits)), step_bits);
    const double first_step = tuning::usual_step * safe_bound;
    transform(valid_ * std::pow(bound / tuning::bound_over_usual_rmse, 2), first_step, true);
    t_.corrections = work_.take(block_.x.extents);
    if (!of(goal_.effort()).tries_every_form) {
      find_corrections(before_ != nullptr ? before_->step * bound : foreseen_step(first_step));
      std::optional<CodedBlock> coded = corrected(bound);
      if (coded && goal_.wants_decoded) coded->decoded = y_;
      return coded;
    }
    const double share_worth_a_stride = block_.x.size() <= tuning::small_block ? 0.995 : 0.97;
    find_corrections(first_step);
    std::optional<CodedBlock> best = corrected(bound);
    for (int strides = 1; best && strides <= tuning::most_strides; ++strides) {
      const auto before = static_cast<double>(best->size());
      find_corrections(first_step * std::pow(tuning::stride_of_steps, strides));
      keep_smaller(best, corrected(bound));
      if (static_cast<double>(best->size()) > share_worth_a_stride * before) break;
    }
    return best;
  }

  /// The decomposition that an HDF5 archive would hold, with numbers rounded where it hardly shows.
  std::optional<CodedBlock> to_ranks() {
    constexpr double share_for_rounding = 0.02;
    const Tensor<double> z = centred(work_, block_, 0.0);
    MemorySource<double> source(work_.device(), z);
    Options options = goal_.options;
    options.block.clear();
    options.measure_error = true;
    const TuckerData<double> tucker = decompose_tucker(source, Ranks(goal_.ranks), options);
    const double precision = block_.finish.to_float ? std::numeric_limits<float>::epsilon() / 2
                                                    : 4 * std::numeric_limits<double>::epsilon();
    const double squares = std::max(share_for_rounding * tucker.error.least_squared_distance(),
                                    precision * precision * tucker.error.squared_norm());
    const auto core_entries = static_cast<double>(tucker.core.size());
    const double numbers =
        core_entries + factor_coarseness * factor_coarseness *
                           (static_cast<double>(tucker.stored_numbers()) - core_entries);
    const double step = shortened(std::sqrt(12 * squares / numbers), step_bits);

    std::vector<Tensor<double>> matrices;
    for (int k = 0; k < z.order(); ++k) {
      const auto basis = rounded_factor(tucker, k, step);
      if (!basis) return std::nullopt;
      matrices.push_back(t_.bases.emplace_back(*basis).matrix.transposed());
    }
    core_ = multiplied(work_, z, matrices);
    t_.integers = work_.take(core_.extents);
    decode_with(step);
    return written(step);
  }

 private:
  /// Decodes at this step, unless that was the last.
  void find_corrections(double step) {
    if (!y_.absent() && t_.quantiser.step == shortened(step, step_bits)) return;
    decode_with(shortened(step, step_bits), false);
    const Extents parts = work_.collect(
        coding::FindCorrections<T>{values_of(block_.x), values_of(y_), integers_of(t_.corrections),
                                   y_.size(), t_.scale, t_.correction_step});
    t_.corrected = std::accumulate(parts.begin(), parts.end(), Index{0});
  }

  std::optional<CodedBlock> corrected(double bound) {
    residual_ = t_.correct(work_, block_.x, y_);
    if (!(residual_.largest <= bound)) return std::nullopt;
    const double usual = tuning::usual_step * t_.correction_step / 2;
    return written(std::clamp(t_.quantiser.step * stride_to_the_best_step(), usual, 9 * usual));
  }

  /// At the best step the corrections are about the same share of the nonzeros on any field, and
  /// one decoding tells how far from that a step is.
  double stride_to_the_best_step() const {
    const double share =
        static_cast<double>(t_.corrected + 1) / static_cast<double>(t_.nonzeros + 1);
    return std::pow(tuning::corrections_for_a_nonzero / share, tuning::power_of_the_share);
  }
  double foreseen_step(double step) {
    for (int i = 0; i < 2; ++i) {
      find_corrections(step);
      const double stride = stride_to_the_best_step();
      if (stride < 1.1) break;
      step *= std::min(stride, 3.0);
    }
    return step;
  }

  std::optional<ModeBasis<double>> rounded_factor(const TuckerData<double>& tucker, int mode,
                                                  double step) {
    const Tensor<double>& factor = tucker.factors[mode];
    if (factor.absent()) {
      const Index n = block_.x.extents[mode];
      return fixed_basis(
          work_, fixed_kinds(n, work_.memory()).back() == Kind::cosine ? Kind::cosine : Kind::none,
          n);
    }
    std::vector<double> squares;
    for (Index j = 0; j < factor.columns(); ++j)
      squares.push_back(work_.device().squared_norm(tucker.core.slice(mode, j, 1)));
    // Finer columns come closer to orthonormal ones.
    for (; step > 0; step /= 4) {
      for (double& square : squares) square = std::max(square, step * step);
      if (auto basis =
              learned_basis(work_, draft_factor(work_, factor, squares, step), factor.columns()))
        return basis;
    }
    return std::nullopt;
  }

  StepSearch transform(double squared_error, std::optional<double> step, bool may_truncate) {
    core_ = y_ = t_.integers = {};
    rounded_.reset();
    const Tensor<T> z = centred(work_, block_, t_.mean);
    const double squared_norm = block_.scaled_squares(block_.valid.deviation);
    const Transformed<T> found =
        choose_bases(spaces_, z,
                     {squared_norm, squared_error, step, may_truncate, goal_.options.uncompressed,
                      goal_.options.seed, goal_.effort(), low_rank_modes(), before_,
                      before_ != nullptr ? before_->step * error() : 0});
    core_ = found.core;
    loss_ = found.loss;
    t_.bases = found.bases;
    t_.integers = work_.take(core_.extents);
    return found.search;
  }

  double error() const { return goal_.max_error.value_or(goal_.rmse.value_or(0)) * block_.scale; }

  TransformedChoices choices(std::vector<Bytes> factors, double next_step) const {
    TransformedChoices next{{}, low_rank_modes(), next_step / error(), before_ != nullptr};
    for (int k = 0; k < core_.order(); ++k) {
      const Kind kind = t_.bases[k].kind;
      // Cosines that are all in use get more, for a field that grows sharper.
      const Index rank = core_.extents[k];
      const Index more = t_.used[k] == rank ? 1 + rank / 16 : 0;
      next.bases.push_back(
          {kind, kind == Kind::learned ? t_.used[k] : std::min(rank + more, block_.x.extents[k]),
           std::move(factors[k])});
    }
    return next;
  }
  const Modes& low_rank_modes() const {
    return before_ != nullptr ? before_->low_rank_modes : goal_.low_rank_modes;
  }

  /// Returns the squared error.
  double round_core(double step) {
    if (!rounded_ || rounded_->quantiser.step != step)
      rounded_ = quantise(work_, core_, step, t_.integers);
    return rounded_->squared_error;
  }

  coding::Residual decode_with(double step, bool measures = true) {
    const Phase phase(work_, "pintuck::try_step");
    round_core(step);
    t_.quantiser = rounded_->quantiser;
    t_.nonzeros = rounded_->nonzeros;
    t_.used = core_.extents;
    for (int k = 0; k < core_.order(); ++k) {
      if (!t_.bases[k].matrix.absent()) t_.used[k] = used_length(work_, t_.integers, k);
    }
    if (y_.absent()) y_ = work_.take(block_.x.extents);
    return residual_ = t_.decode(work_, measures ? block_.x : Tensor<T>{}, y_);
  }

  /// `next_step` is for the next array, if that reuses the choices.
  CodedBlock written(double next_step) {
    Writer out = block_.start(Form::transformed);
    // The lane coder's integers have 32 bits. Only huge values have a scaled range beyond 4.
    const double range = std::max(4.0, 2 * (block_.valid.half_range() * block_.scale));
    const bool is_narrow =
        2 * range * std::sqrt(static_cast<double>(block_.x.size())) / t_.quantiser.step < 0x1p30;
    std::vector<Bytes> factors =
        t_.write(spaces_, is_narrow && goal_.ranks.empty() ? goal_.effort() : Effort::best, out);
    out.append(block_.mask);
    CodedBlock coded = block_.result(std::move(out), residual_);
    coded.errors.margin = margins_.rms / block_.scale;
    coded.ranks = t_.used;
    if (goal_.ranks.empty()) coded.choices.form = choices(std::move(factors), next_step);
    return coded;
  }

  Workspaces& spaces_;
  Workspace<T>& work_;
  const Block<T>& block_;
  const Goal& goal_;
  const TransformedChoices* before_;
  Margins<T> margins_;
  double valid_;
  TransformedBlock<T> t_;
  Tensor<T> core_;
  double loss_ = 0;
  std::optional<Quantised> rounded_;
  Tensor<T> y_;
  coding::Residual residual_ = {};
};

}  // namespace

template <class T>
bool is_precise_enough(const Block<T>& block, const Goal& goal) {
  // Floats have doubles to fall back on, and doubles only the quantiser.
  constexpr bool narrow = std::is_same_v<T, float>;
  constexpr int largest_float_exponent = 100;
  if (narrow && std::abs(std::ilogb(block.scale)) > largest_float_exponent) return false;
  const Margins<T> margins(block);
  const double spacing = block.spacing() * block.scale;
  if (goal.max_error) {
    const double bound = *goal.max_error * block.scale;
    // The margin costs a few percent of the bytes, and doubles twice the time.
    const double share = !narrow ? 0.1 : of(goal.effort()).tries_every_form ? 0.04 : 0.125;
    return margins.largest <= share * bound && spacing <= 0.1 * bound;
  }
  if (!goal.rmse) return !narrow;
  const double rms = *goal.rmse * block.scale;
  return margins.rms <= (narrow ? 0.004 : 0.008) * rms && (!narrow || spacing <= rms / 4);
}

template <class T>
std::optional<CodedBlock> encode_transformed(Workspaces& spaces, const Block<T>& block,
                                             const Goal& goal) {
  if (block.x.size() == 1 || !is_precise_enough(block, goal)) return std::nullopt;
  TransformSearch<T> search(spaces, block, goal);
  if constexpr (std::is_same_v<T, double>) {
    if (!goal.ranks.empty()) return search.to_ranks();
  }
  return goal.max_error ? search.to_max_error() : search.to_squared_error();
}

#define PINTUCK_INSTANTIATE(T)                                   \
  template bool is_precise_enough(const Block<T>&, const Goal&); \
  template std::optional<CodedBlock> encode_transformed(Workspaces&, const Block<T>&, const Goal&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::codec
