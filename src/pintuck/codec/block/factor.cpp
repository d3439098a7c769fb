#include "pintuck/codec/block/factor.hpp"

#include <numeric>
#include "pintuck/codec/block/quantiser.hpp"
#include "pintuck/codec/entropy/integers.hpp"
#include "pintuck/linalg/lapack.hpp"

namespace pintuck::detail::codec {
namespace {

Modes wavelets_of(Kind coded_in) { return coded_in == Kind::wavelet ? Modes{0} : Modes{}; }

/// With columns of length 1.
HostMatrix rounded_columns(Workspace<double>& work, const Factor& factor) {
  const Index n = factor.integers.rows();
  HostMatrix a = work.device().to_host(synthesise(work, dequantise(work, factor.integers, {}), 0,
                                                  fixed_basis(work, factor.coded_in, n)));
  for (Index j = 0; j < a.columns; ++j) {
    double* const column = &a(0, j);
    const double norm = std::sqrt(std::inner_product(column, column + n, column, 0.0));
    for (Index i = 0; i < n && norm > 0; ++i) column[i] /= norm;
  }
  return a;
}

/// The Q of a QR factorisation whose R has a positive diagonal.
Tensor<double> orthonormal(Workspace<double>& work, const HostMatrix& a) {
  HostMatrix q = a;
  lapack::replace_by_q(q.rows, q.columns, q.values.data(), q.rows);
  for (Index j = 0; j < a.columns; ++j) {
    double* const column = &q(0, j);
    if (std::inner_product(column, column + q.rows, a.values.data() + j * a.rows, 0.0) >= 0)
      continue;
    for (Index i = 0; i < q.rows; ++i) column[i] = -column[i];
  }
  return work.device().to_device("pintuck::factor", q);
}

bool is_well_conditioned(const HostMatrix& a) {
  // The condition is then about 8 at worst.
  constexpr double least_eigenvalue = 1.0 / 16;
  HostMatrix gram(a.columns, a.columns);
  lapack::add_gram(true, a.columns, a.rows, a.values.data(), a.rows, gram.values.data());
  return lapack::has_no_eigenvalue_below(std::move(gram), least_eigenvalue);
}

}  // namespace

Prices column_prices(Workspace<double>& work, const Tensor<double>& x, double step,
                     Tensor<double> weights) {
  if (weights.absent()) {
    weights = work.take({x.rows()});
    work.device().fill(weights, 1);
  }
  return work.collect(
      coding::ColumnPrices{values_of(x), values_of(weights), x.rows(), x.columns(), 1 / step});
}

FactorDraft draft_factor(Workspace<double>& work, const Tensor<double>& vectors,
                         const std::vector<double>& squares, double step) {
  // A coarser column might round to nothing, and a finer one has no more digits.
  const double fewest_steps = std::sqrt(static_cast<double>(vectors.rows())) / 0.7;
  constexpr double most_steps = 0x1p52;
  std::vector<double> steps_in_a_unit(vectors.columns());
  for (Index j = 0; j < vectors.columns(); ++j)
    steps_in_a_unit[j] =
        std::clamp(std::sqrt(squares[j]) / (factor_coarseness * step), fewest_steps, most_steps);
  const Tensor<double> gains =
      work.upload(steps_in_a_unit.data(), vectors.columns() * Index{sizeof(double)});
  const Tensor<double> scaled = work.take(vectors.extents);
  work.device().copy(vectors, scaled);
  work.device().combine(Combine::multiply, 1, {gains.data, vectors.extents, {0, 1}, gains.owner},
                        scaled);

  FactorDraft best{};
  double fewest_bits = HUGE_VAL;
  for (const Kind kind : fixed_kinds(vectors.rows(), work.memory())) {
    FactorDraft draft{kind, analyse(work, scaled, 0, fixed_basis(work, kind, vectors.rows())), {}};
    draft.prices = column_prices(work, draft.coefficients, 1);
    double bits = 0;
    for (const auto& price : draft.prices) bits += price.bits;
    if (kind != Kind::none && bits >= fewest_bits) continue;
    fewest_bits = bits;
    best = std::move(draft);
  }
  return best;
}

std::optional<ModeBasis<double>> learned_basis(Workspace<double>& work, const FactorDraft& draft,
                                               Index rank) {
  const Tensor<double> leading = draft.coefficients.slice(1, 0, rank);
  const Factor factor{draft.coded_in, work.take(leading.extents)};
  quantise(work, leading, 1, factor.integers);
  const HostMatrix columns = rounded_columns(work, factor);
  if (!is_well_conditioned(columns)) return std::nullopt;
  return ModeBasis<double>{Kind::learned, orthonormal(work, columns), factor};
}

void write_factor(Workspace<double>& work, const Factor& factor, Index rank, Writer& out) {
  const Tensor<double> used = factor.integers.slice(1, 0, rank);
  out.number(static_cast<Index>(factor.coded_in));
  write_integers(work, used, wavelets_of(factor.coded_in), used.size(), Effort::best, out);
}

ModeBasis<double> read_factor(Workspace<double>& work, Index n, Index rank, Reader& in) {
  const auto last = static_cast<Index>(n <= longest_cosine ? Kind::cosine : Kind::wavelet);
  const auto coded_in = static_cast<Kind>(in.number(0, last, "the basis of a factor"));
  const Factor factor{coded_in, read_integers(work, {n, rank}, wavelets_of(coded_in), in)};
  return {Kind::learned, orthonormal(work, rounded_columns(work, factor)), factor};
}

}  // namespace pintuck::detail::codec
