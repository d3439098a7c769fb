#include "pintuck/linalg/basis.hpp"

#include <algorithm>
#include <cmath>

#include "pintuck/linalg/lapack.hpp"

namespace pintuck::detail {

std::vector<double> Spectrum::singular_values() const {
  std::vector<double> values = squares;
  for (double& value : values) value = std::sqrt(value);
  return values;
}

Index Spectrum::likely_rank_for(double allowed, Index trusted) const {
  if (tail(trusted) <= allowed) return rank_for(allowed);
  const Index half = trusted / 2;
  const double halves =
      std::log(tail(trusted) / allowed) / std::log(tail(trusted - half) / tail(trusted));
  constexpr double most_halves = 1000;
  return trusted + static_cast<Index>(static_cast<double>(half) *
                                      (halves < most_halves ? halves : most_halves));
}

bool Spectrum::resolved_by_gram(Index rank, double epsilon) const {
  // An error of `noise` in the Gram matrix tilts vector i by noise / sigma_i^2.
  const double sum = total();
  if (sum == 0) return true;
  const double noise = 2 * epsilon * squares[0] / sum;
  double damage = 0;
  for (Index i = 0; i < std::min<Index>(rank, count(squares)); ++i) {
    damage += noise * noise / std::max(squares[i] / sum, noise);
  }
  const double true_tail = tail(rank) / sum - noise * count(squares);
  return damage <= std::max(1e-3 * true_tail, 1e3 * epsilon * epsilon);
}

Index RankChoice::rank(const Spectrum& spectrum) const {
  if (!loss_fraction) return most;
  const double total = spectrum.total();
  Index wanted = spectrum.rank_for(*loss_fraction * total);
  for (Index i = wanted; i < count(spectrum.squares) && highest_price < HUGE_VAL; ++i) {
    if (spectrum.squares[i] * static_cast<double>(i + 1) > highest_price * total) wanted = i + 1;
  }
  wanted = std::min(most, wanted);
  if (noise_fraction <= *loss_fraction) return wanted;
  const Index knee = spectrum.rank_for(noise_fraction * total);
  const Index enough = knee + knee / 8 + 2;
  const Index probe = std::min<Index>(2 * enough, count(spectrum.squares) - 1);
  // A sample of noise falls by less than this over such a stretch; a signal falls by more.
  constexpr double least_flatness = 0.7;
  const bool flat =
      probe >= enough + 4 && spectrum.squares[probe] > least_flatness * spectrum.squares[enough];
  return flat ? std::min(wanted, enough) : wanted;
}

std::pair<Spectrum, HostMatrix> small_svd(const HostMatrix& a, const RankChoice& choice,
                                          double epsilon) {
  constexpr double host_epsilon = std::numeric_limits<double>::epsilon();
  const Index n = a.rows;
  if (!choice.loss_fraction || gram_resolves(*choice.loss_fraction, host_epsilon)) {
    HostMatrix gram(n, n);
    lapack::add_gram(false, n, a.columns, a.values.data(), n, gram.values.data());
    auto [squares, vectors, unused] = lapack::eigenvectors(std::move(gram));
    const Spectrum spectrum{std::move(squares)};
    // For float data, a Gram matrix in double resolves all that the data holds.
    if (choice.loss_fraction || epsilon > host_epsilon ||
        spectrum.resolved_by_gram(choice.most, epsilon)) {
      return {spectrum, std::move(vectors)};
    }
  }
  HostMatrix tall = a.columns < n ? a.leading_columns(n).transposed() : a.transposed();
  lapack::replace_by_r(tall.rows, n, tall.values.data(), tall.rows);
  HostMatrix triangle(n, n);
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i <= j; ++i) triangle(j, i) = tall(i, j);
  }
  auto [squares, vectors, unused] = lapack::left_singular_vectors(std::move(triangle));
  return {Spectrum{std::move(squares)}, std::move(vectors)};
}

}  // namespace pintuck::detail
