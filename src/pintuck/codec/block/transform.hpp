#pragma once

// The bases of a coded block, and the way through them.

#include "pintuck/codec/workspace.hpp"

namespace pintuck::detail::codec {

enum class Kind : std::uint8_t { none, wavelet, cosine, learned };

/// The cosines are a dense matrix, so longer modes cannot have them.
inline constexpr Index longest_cosine = 512;

/// What is stored of a learned basis: the integer coefficients of its columns in a fixed one.
struct Factor {
  Kind coded_in = Kind::none;
  Tensor<double> integers;
};

template <class T>
struct ModeBasis {
  Kind kind = Kind::none;
  Tensor<T> matrix = {};  ///< orthonormal columns, if cosine or learned
  Factor factor = {};
};

template <class T>
using Bases = std::vector<ModeBasis<T>>;

template <class T>
ModeBasis<T> fixed_basis(Workspace<T>& work, Kind kind, Index n) {
  return {kind, kind == Kind::cosine ? work.cosines(n) : Tensor<T>{}};
}

/// The fixed bases that an encoder may choose for a mode of this length.
std::vector<Kind> fixed_kinds(Index n, Index memory_limit);

template <class T>
Modes wavelet_modes(const Bases<T>& bases) {
  Modes modes;
  for (int k = 0; k < count(bases); ++k) {
    if (bases[k].kind == Kind::wavelet) modes.push_back(k);
  }
  return modes;
}

/// x times a matrix in each mode that has one. With `norm`, it also gives the squared norm of x.
template <class T>
Tensor<T> multiplied(Workspace<T>& work, const Tensor<T>& x, const std::vector<Tensor<T>>& matrices,
                     double* norm = nullptr);

/// From values to coefficients along one mode, and back. Without a basis the result is x itself.
template <class T>
Tensor<T> analyse(Workspace<T>& work, const Tensor<T>& x, int mode, const ModeBasis<T>& basis);
template <class T>
Tensor<T> synthesise(Workspace<T>& work, const Tensor<T>& x, int mode, const ModeBasis<T>& basis);

/// Along all modes that have a matrix. Cosines are even or odd about the middle, so on sums and
/// differences of mirrored entries they take half the work. x is left so in the modes `folded`.
template <class T>
Tensor<T> analyse_by_matrices(Workspace<T>& work, const Tensor<T>& x, const Bases<T>& bases,
                              Modes& folded);
template <class T>
void unfold(Workspace<T>& work, const Tensor<T>& x, const Modes& folded);

/// Along all modes. The core may use only the leading columns of a matrix.
template <class T>
void expand(Workspace<T>& work, Tensor<T> core, const Bases<T>& bases, const Tensor<T>& out);

}  // namespace pintuck::detail::codec
