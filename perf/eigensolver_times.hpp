#pragma once

#include <string>

namespace pintuck::perf {

/// As JSON, the seconds in which pintuck's eigensolver and LAPACK's dsyevr find the leading third
/// of a Gram matrix's eigenvectors, on one thread. Only pintuck's also finds the other eigenvalues.
std::string eigensolver_times(int rows);

}  // namespace pintuck::perf
