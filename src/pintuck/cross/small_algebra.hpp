#pragma once

// The small matrices of a cross approximation, on the host.

#include "pintuck/core/host_matrix.hpp"

namespace pintuck::detail::cross {

/// At any scale.
double norm_of(const double* values, Index n);

/// Each column of x is a matrix M, and becomes left M right^T.
HostMatrix on_both_sides(const HostMatrix& left, const HostMatrix& right, const HostMatrix& x);

/// Column i + j a.columns is column i of a times column j of b.
HostMatrix products_of_columns(const HostMatrix& a, const HostMatrix& b);

HostMatrix pseudo_inverse(const HostMatrix& a);
HostMatrix chosen_rows(const HostMatrix& a, const Extents& rows);

/// Rows on which a basis can be fitted well: by pivoting, and beyond its rank those that the others
/// predict worst. A row that is `known` already wins against one that is a little better.
Extents pivot_rows(const HostMatrix& basis, Index wanted, const std::vector<bool>& known = {});

}  // namespace pintuck::detail::cross
