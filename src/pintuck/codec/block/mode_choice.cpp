#include "pintuck/codec/block/mode_choice.hpp"

#include <algorithm>

#include "pintuck/codec/tuning.hpp"
#include "pintuck/kernels/host/kernels.hpp"
#include "pintuck/linalg/eigenvectors.hpp"
#include "pintuck/linalg/range_finder.hpp"

namespace pintuck::detail::codec {
namespace {

double bits_in(const Prices& prices, Index columns) {
  double bits = 0;
  for (Index j = 0; j < columns; ++j) bits += prices[j].bits;
  return bits;
}

double bits_if_dropped(const Prices& prices) {
  double bits = 0;
  for (const auto& price : prices) bits += price.bits_if_dropped;
  return bits;
}

class ModeJudge {
 public:
  ModeJudge(Workspace<double>& work, const ModeQuestion& question)
      : work_(work),
        q_(question),
        coefficients_(work.dense(question.to_judge.columns.transposed())),
        values_(synthesise(work, coefficients_, 1, question.current)),
        weights_(work.upload(question.to_judge.weights.data(),
                             coefficients_.rows() * Index{sizeof(double)})) {}

  ModeChoice best_fixed() const {
    ModeChoice best{q_.current, bits_of(coefficients_)};
    const double to_beat = tuning::share_worth_a_change * best.bits;
    for (const Kind kind : fixed_kinds(q_.length, work_.memory())) {
      if (kind == q_.current.kind) continue;
      const ModeBasis<double> basis = fixed_basis(work_, kind, q_.length);
      const double bits = bits_of(analyse(work_, values_, 1, basis));
      if (bits < std::min(best.bits, to_beat)) best = {basis, bits};
    }
    return best;
  }

  std::optional<ModeChoice> learned(double bits_to_beat) const {
    const Basis<double> fitted = fit();
    const Prices slices = prices_of(analyse(work_, values_, 1, {Kind::learned, fitted.vectors}));
    const Index least_rank =
        std::min(fitted.spectrum.rank_for(q_.allowed_loss), fitted.vectors.columns());
    if (bits_in(slices, least_rank) >= bits_to_beat) return std::nullopt;
    // If rounding loses too much, it is tried more finely.
    for (const double step : {q_.step, q_.step / 4}) {
      const FactorDraft draft = draft_factor(work_, fitted.vectors, fitted.spectrum.squares, step);
      const Index rank = std::max(least_rank, rank_that_pays(slices, draft.prices));
      const double factor_bits = bits_in(draft.prices, rank);
      if (factor_bits + bits_in(slices, rank) + price_of(fitted.spectrum.tail(rank)) >=
          bits_to_beat)
        break;
      const auto basis = learned_basis(work_, draft, rank);
      if (!basis) continue;
      ModeChoice choice = judged(*basis);
      choice.bits += factor_bits;
      if (choice.bits >= bits_to_beat) break;
      if (choice.loss <= q_.allowed_loss) return choice;
    }
    return std::nullopt;
  }

 private:
  Prices prices_of(const Tensor<double>& x) const {
    return column_prices(work_, x, q_.step, weights_);
  }
  double bits_of(const Tensor<double>& x) const { return bits_in(prices_of(x), x.columns()); }
  double price_of(double squares) const {
    return coding::bits_for_a_squared_step * squares / (q_.step * q_.step);
  }

  static Index rank_that_pays(const Prices& slices, const Prices& columns) {
    // From the end, since the gains of the first slices would drown the others.
    Index rank = count(slices);
    double gain = 0;
    for (Index j = rank - 1; j > 0; --j) {
      gain += slices[j].bits_if_dropped - slices[j].bits - columns[j].bits;
      if (gain > 0) continue;
      rank = j;
      gain = 0;
    }
    return rank;
  }

  ModeChoice judged(const ModeBasis<double>& basis) const {
    const Tensor<double> coefficients = analyse(work_, values_, 1, basis);
    const Tensor<double> residual = synthesise(work_, coefficients, 1, basis);
    work_.device().combine(Combine::add, -1, values_, residual);
    const double lost_bits = bits_if_dropped(prices_of(residual));
    return {basis, bits_of(coefficients) + lost_bits, lost_bits / price_of(1)};
  }

  /// The singular vectors of the weighted sample. An orthonormal basis keeps them, and is shorter.
  Basis<double> fit() const {
    Device<double>& device = work_.device();
    const bool in_matrix = !q_.current.matrix.absent();
    const Tensor<double> fibers =
        in_matrix ? q_.to_fit.columns : synthesise(work_, q_.to_fit.columns, 0, q_.current);
    HostMatrix sample = device.to_host(fibers);
    double total = 0;
    for (Index j = 0; j < sample.columns; ++j) {
      const double weight = std::sqrt(q_.to_fit.weights[j]);
      for (Index i = 0; i < sample.rows; ++i) {
        sample(i, j) *= weight;
        total += sample(i, j) * sample(i, j);
      }
    }
    Basis<double> basis;
    Index most = std::min({q_.most_rank, sample.rows, sample.columns});
    if (sample.rows > longest_exact_fit) {
      most = std::min(most, most_columns_if_long);
      basis = find_ranges<double>(
          device, {{device.to_device("pintuck::sample", sample), {most, {}}, q_.stream}},
          {5, 1})[0];
    } else if (gram_resolves(q_.step * q_.step / total, std::numeric_limits<double>::epsilon())) {
      HostMatrix gram(sample.rows, sample.rows);
      host::add_gram<double>({},
                             {DevicePointer(sample.values.data()),
                              {sample.rows, sample.columns},
                              {1, sample.rows},
                              {}},
                             {0}, true, gram);
      auto [spectrum, vectors] = leading_eigenvectors(gram, {most, q_.step * q_.step / total / 4});
      most = vectors.columns;
      basis = {device.to_device("pintuck::basis", vectors), std::move(spectrum)};
    } else {
      auto [spectrum, vectors] = small_svd(sample, {most, q_.step * q_.step / total},
                                           std::numeric_limits<double>::epsilon());
      basis = {device.to_device("pintuck::basis", vectors.leading_columns(most)),
               std::move(spectrum)};
    }
    // A slice below one step holds nothing.
    const std::vector<double>& squares = basis.spectrum.squares;
    const Index above_a_step = std::count_if(
        squares.begin(), squares.end(), [&](double square) { return square > q_.step * q_.step; });
    basis.vectors = basis.vectors.slice(
        1, 0, std::min(most, std::max(above_a_step, basis.spectrum.rank_for(q_.allowed_loss))));
    if (in_matrix) basis.vectors = synthesise(work_, basis.vectors, 0, q_.current);
    return basis;
  }

  Workspace<double>& work_;
  const ModeQuestion& q_;
  Tensor<double> coefficients_;  ///< this and the next have a row for each fiber
  Tensor<double> values_;
  Tensor<double> weights_;
};

}  // namespace

ModeChoice choose_for_mode(Workspace<double>& work, const ModeQuestion& question) {
  const ModeJudge judge(work, question);
  const ModeChoice fixed = judge.best_fixed();
  return question.most_rank > 0 ? judge.learned(fixed.bits).value_or(fixed) : fixed;
}

}  // namespace pintuck::detail::codec
