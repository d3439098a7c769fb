#include "pintuck/codec/block/transform.hpp"

#include <array>
#include "pintuck/kernels/multi_ttm.hpp"

namespace pintuck::detail::codec {
namespace {

/// All levels along one mode. The bands lie in rising order of frequency.
template <class T>
void run_wavelet(Workspace<T>& work, const Tensor<T>& signal, const Tensor<T>& bands, int mode,
                 bool merge) {
  using Level = coding::WaveletLevel<T>;
  const coding::Fibering all = work.fibering(signal.extents, mode);
  Extents lengths{all.length};
  // On a host, the last launch does all the levels that are left.
  bool ends_in_tiles = false;
  while (lengths.back() >= coding::shortest_split && !ends_in_tiles) {
    ends_in_tiles =
        !work.device().traits().team_kernels && lengths.back() <= coding::longest_in_a_tile;
    lengths.push_back(ceil_div(lengths.back(), 2));
  }
  const int levels = count(lengths) - 1;
  if (levels == 0) return work.device().copy(merge ? bands : signal, merge ? signal : bands);

  std::array<Tensor<T>, 2> spare;
  for (int level = 1; level < levels && level <= 2; ++level)
    spare[level % 2] = work.take({all.inner, lengths[level], all.outer});
  const Index whole = all.inner * all.length;
  const auto low_band = [&](int level) -> typename Level::Array {
    if (level == 0 || level == levels) return {values_of(level == 0 ? signal : bands), whole};
    return {values_of(spare[level % 2]), all.inner * lengths[level]};
  };
  constexpr Index entries_in_a_host_item = 1 << 15;
  const Index pairs = work.device().traits().team_kernels
                          ? 1
                          : entries_in_a_host_item / std::min(all.inner, all.width);
  for (int i = 0; i < levels; ++i) {
    const int level = merge ? levels - 1 - i : i;
    work.run(Level{low_band(level),
                   low_band(level + 1),
                   {values_of(bands) + all.inner * lengths[level + 1], whole},
                   {all.inner, lengths[level], all.outer, all.width},
                   pairs,
                   merge,
                   ends_in_tiles && level == levels - 1});
  }
}

template <class T>
Tensor<T> along(Workspace<T>& work, const Tensor<T>& x, int mode, const ModeBasis<T>& basis,
                bool to_values) {
  if (basis.kind == Kind::none) return x;
  if (basis.kind == Kind::wavelet) {
    Tensor<T> out = work.take(x.extents);
    run_wavelet(work, to_values ? out : x, to_values ? x : out, mode, to_values);
    return out;
  }
  std::vector<Tensor<T>> matrices(x.order());
  matrices[mode] = to_values ? basis.matrix : basis.matrix.transposed();
  return multiplied(work, x, matrices);
}

template <class T>
bool has_a_matrix(const Bases<T>& bases) {
  return std::any_of(bases.begin(), bases.end(),
                     [](const ModeBasis<T>& basis) { return !basis.matrix.absent(); });
}

/// Where half of the arithmetic outweighs one more pass. A GPU has arithmetic to spare.
template <class T>
Modes modes_to_fold(Workspace<T>& work, const Bases<T>& bases, const Extents& ranks) {
  constexpr Index least_rank = 64;
  Modes modes;
  for (int k = count(bases) - 1; k >= 0 && count(modes) < 3; --k) {
    if (bases[k].kind == Kind::cosine && ranks[k] >= least_rank) modes.push_back(k);
  }
  return work.device().traits().team_kernels || count(modes) < 2 ? Modes{} : modes;
}

template <class T>
void fold(Workspace<T>& work, const Tensor<T>& x, const Modes& modes, T sign, T gain) {
  if (modes.empty()) return;
  const auto mode = [&](int i) -> typename coding::Fold<T>::Mode {
    if (i >= count(modes)) return {1, 1};
    return {x.strides[modes[i]], x.extents[modes[i]]};
  };
  work.run(coding::Fold<T>{values_of(x), work.fibering(x.extents, modes[0]), mode(1), mode(2), sign,
                           gain});
}

/// The product of `values` and the matrices, one way or the other, for each half of each folded
/// mode.
template <class T>
void multiply_halves(Workspace<T>& work, const Tensor<T>& values, const Tensor<T>& core,
                     const Bases<T>& bases, const Modes& folded, bool to_values) {
  for (int halves = 0; halves < 1 << count(folded); ++halves) {
    Tensor<T> part = values;
    Tensor<T> coefficients = core;
    std::vector<Tensor<T>> matrices(bases.size());
    for (int k = 0; k < count(bases); ++k) {
      if (!bases[k].matrix.absent()) matrices[k] = bases[k].matrix.slice(1, 0, core.extents[k]);
    }
    for (int i = 0; i < count(folded); ++i) {
      const int k = folded[i];
      const Index odd = halves >> i & 1;
      const Index first = odd * ceil_div(values.extents[k], 2);
      const Index length = (values.extents[k] + 1 - odd) / 2;
      const Index columns = (core.extents[k] + 1 - odd) / 2;
      part = part.slice(k, first, length);
      coefficients = coefficients.slice(k, odd, columns);
      coefficients.strides[k] *= 2;
      matrices[k] = matrices[k].block({{first, odd}, {length, columns}});
      matrices[k].strides[1] *= 2;
    }
    if (to_values) {
      multi_ttm(work.device(), work.dense(coefficients), matrices, part);
      continue;
    }
    for (Tensor<T>& matrix : matrices) matrix = matrix.transposed();
    if (folded.empty()) {
      multi_ttm(work.device(), part, matrices, coefficients);
    } else {
      work.device().copy(multiplied(work, part, matrices), coefficients);
    }
  }
}

}  // namespace

std::vector<Kind> fixed_kinds(Index n, Index memory_limit) {
  constexpr Index matrices_in_the_limit = 64;
  std::vector<Kind> kinds{Kind::none};
  if (n >= coding::shortest_split) kinds.push_back(Kind::wavelet);
  if (n <= longest_cosine && n * n * Index{sizeof(double)} <= memory_limit / matrices_in_the_limit)
    kinds.push_back(Kind::cosine);
  return kinds;
}

template <class T>
Tensor<T> multiplied(Workspace<T>& work, const Tensor<T>& x, const std::vector<Tensor<T>>& matrices,
                     double* norm) {
  Extents extents = x.extents;
  for (int k = 0; k < x.order(); ++k) {
    if (!matrices[k].absent()) extents[k] = matrices[k].rows();
  }
  Tensor<T> out = work.take(extents);
  const double squares = multi_ttm(work.device(), x, matrices, out, {false, norm != nullptr});
  if (norm != nullptr) *norm = squares;
  return out;
}

template <class T>
Tensor<T> analyse(Workspace<T>& work, const Tensor<T>& x, int mode, const ModeBasis<T>& basis) {
  return along(work, x, mode, basis, false);
}

template <class T>
Tensor<T> synthesise(Workspace<T>& work, const Tensor<T>& x, int mode, const ModeBasis<T>& basis) {
  return along(work, x, mode, basis, true);
}

template <class T>
Tensor<T> analyse_by_matrices(Workspace<T>& work, const Tensor<T>& x, const Bases<T>& bases,
                              Modes& folded) {
  if (!has_a_matrix(bases)) return x;
  Extents ranks = x.extents;
  for (int k = 0; k < x.order(); ++k) {
    if (!bases[k].matrix.absent()) ranks[k] = bases[k].matrix.columns();
  }
  folded = modes_to_fold(work, bases, ranks);
  fold<T>(work, x, folded, 1, 1);
  Tensor<T> core = work.take(ranks);
  multiply_halves(work, x, core, bases, folded, false);
  return core;
}

template <class T>
void unfold(Workspace<T>& work, const Tensor<T>& x, const Modes& folded) {
  fold<T>(work, x, folded, -1, 0.5);
}

template <class T>
void expand(Workspace<T>& work, Tensor<T> core, const Bases<T>& bases, const Tensor<T>& out) {
  const Modes wavelets = wavelet_modes(bases);
  for (const int k : wavelets) {
    core = work.dense(core);
    if (!has_a_matrix(bases) && k == wavelets.back()) return run_wavelet(work, out, core, k, true);
    core = synthesise(work, core, k, bases[k]);
  }
  const Modes folded = modes_to_fold(work, bases, core.extents);
  multiply_halves(work, out, core, bases, folded, true);
  fold<T>(work, out, folded, -1, 1);
}

#define PINTUCK_INSTANTIATE(T)                                                                  \
  template Tensor<T> multiplied(Workspace<T>&, const Tensor<T>&, const std::vector<Tensor<T>>&, \
                                double*);                                                       \
  template Tensor<T> analyse(Workspace<T>&, const Tensor<T>&, int, const ModeBasis<T>&);        \
  template Tensor<T> synthesise(Workspace<T>&, const Tensor<T>&, int, const ModeBasis<T>&);     \
  template Tensor<T> analyse_by_matrices(Workspace<T>&, const Tensor<T>&, const Bases<T>&,      \
                                         Modes&);                                               \
  template void unfold(Workspace<T>&, const Tensor<T>&, const Modes&);                          \
  template void expand(Workspace<T>&, Tensor<T>, const Bases<T>&, const Tensor<T>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::codec
