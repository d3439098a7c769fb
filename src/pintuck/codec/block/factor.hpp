#pragma once

// A learned basis is rounded first and made orthonormal again, and the data is projected on that.
// Its rounding then only turns the basis a little.

#include "pintuck/codec/block/transform.hpp"
#include "pintuck/codec/stream/bytes.hpp"

namespace pintuck::detail::codec {

/// For one unit of the core's step. Coarser columns lose more, and finer ones cost more than they
/// gain.
inline constexpr double factor_coarseness = 1.5;

using Prices = std::vector<coding::ColumnPrices::Partial>;
/// Without weights, every row counts once.
Prices column_prices(Workspace<double>& work, const Tensor<double>& x, double step,
                     Tensor<double> weights = {});

/// Singular vectors on their way to a Factor: in units of their steps, in the fixed basis that
/// codes them best.
struct FactorDraft {
  Kind coded_in;
  Tensor<double> coefficients;
  Prices prices;
};

/// `squares` are the squared singular values, and `step` is the core's.
FactorDraft draft_factor(Workspace<double>& work, const Tensor<double>& vectors,
                         const std::vector<double>& squares, double step);

/// Rounds the leading columns. It fails if they come out so nearly dependent that two decoders
/// might make different bases of them.
std::optional<ModeBasis<double>> learned_basis(Workspace<double>& work, const FactorDraft& draft,
                                               Index rank);

void write_factor(Workspace<double>& work, const Factor& factor, Index rank, Writer& out);
ModeBasis<double> read_factor(Workspace<double>& work, Index n, Index rank, Reader& in);

template <class T>
ModeBasis<T> in_precision(Workspaces& spaces, const ModeBasis<double>& basis) {
  return {basis.kind, spaces.as<T>(basis.matrix), basis.factor};
}

}  // namespace pintuck::detail::codec
