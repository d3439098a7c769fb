#include "pintuck/bases/team_bases.hpp"

#include "pintuck/linalg/eigenvectors.hpp"
#include "pintuck/linalg/orthonormalize.hpp"

namespace pintuck::detail {
namespace {

/// The upper triangle, column by column, and then the squared norm.
template <class T>
std::vector<double> packed_gram(Device<T>& device, const Tensor<T>& sample,
                                const RankChoice& choice) {
  const Index n = sample.rows();
  HostMatrix gram(n, n);
  const double squared_norm = device.add_gram(
      sample, {0}, !gram_resolves(choice.loss_fraction.value(), std::numeric_limits<T>::epsilon()),
      gram);
  std::vector<double> packed;
  packed.reserve(n * (n + 1) / 2 + 1);
  for (Index j = 0; j < n; ++j) packed.insert(packed.end(), &gram(0, j), &gram(j, j) + 1);
  packed.push_back(squared_norm);
  return packed;
}

/// Along a binary tree, to the first member. A rank outside the teams has no place.
void sum_in_teams(Peers& peers, int size, std::optional<int> place, std::vector<double>& values) {
  std::vector<double> others;
  const Index bytes = count(values) * Index{sizeof(double)};
  for (int step = 1; step < size; step *= 2) {
    const int turn = place ? *place % (2 * step) : -1;
    std::vector<Peers::Message> sends;
    std::vector<Peers::Message> receives;
    if (turn == step) sends.push_back({peers.rank() - step, values.data(), bytes});
    if (turn == 0 && *place + step < size) {
      others.resize(values.size());
      receives.push_back({peers.rank() + step, others.data(), bytes});
    }
    peers.exchange(sends, receives);
    if (!receives.empty())
      std::transform(values.begin(), values.end(), others.begin(), values.begin(), std::plus<>());
  }
}

template <class T>
Basis<T> basis_of_a_gram(Device<T>& device, const std::vector<double>& packed, Index n,
                         const RankChoice& choice, const RangeSettings& settings) {
  if (!(packed.back() <= largest_safe_square<T>)) return {{}, {{}, std::nan("")}};
  HostMatrix gram(n, n);
  for (Index j = 0; j < n; ++j) std::copy_n(&packed[j * (j + 1) / 2], j + 1, &gram(0, j));
  Eigenvectors found;
  solve_side_by_side(device.workers(), {n}, [&](int /*job*/, const host::Workers& workers) {
    found = leading_eigenvectors(gram, choice, workers);
  });
  Basis<T> basis{{}, std::move(found.spectrum)};
  const Index rank = choice.rank(basis.spectrum);
  if (rank == n && !settings.gives_square_bases) return basis;
  basis.vectors = device.to_device("pintuck::basis", found.vectors.leading_columns(rank));
  polish_if_long(device, basis.vectors);
  device.fix_signs(basis.vectors);
  return basis;
}

}  // namespace

template <class T>
int team_size(const Source<T>& source, const std::vector<SampleRequest>& requests,
              const RangeSettings& settings) {
  // A member's product must outweigh adding its Gram matrix to another.
  constexpr Index fewest_fibers = 64;
  Index size = source.peers().size() / count(requests);
  for (const SampleRequest& request : requests) {
    if (!starts_from_the_gram(source.rows(request.modes), request.choice, settings)) return 1;
    size = std::min(size, request.fibers / fewest_fibers);
  }
  return static_cast<int>(std::max<Index>(size, 1));
}

template <class T>
std::vector<Basis<T>> bases_by_teams(Source<T>& source, const std::vector<SampleRequest>& requests,
                                     int size, const Tensor<T>& share,
                                     const RangeSettings& settings) {
  Device<T>& device = source.device();
  Peers& peers = source.peers();
  const int team = peers.rank() / size;
  const bool is_a_member = team < count(requests);
  Modes leaders = all_modes(count(requests));
  for (int& leader : leaders) leader *= size;
  std::vector<double> gram;
  if (is_a_member) gram = packed_gram(device, share, requests[team].choice);
  sum_in_teams(peers, size, is_a_member ? std::optional(peers.rank() % size) : std::nullopt, gram);
  std::vector<Basis<T>> bases(requests.size());
  if (is_a_member && peers.rank() == leaders[team])
    bases[team] = basis_of_a_gram(device, gram, share.rows(), requests[team].choice, settings);
  broadcast_bases(device, peers, bases, leaders);
  return bases;
}

#define PINTUCK_INSTANTIATE(T)                                                                 \
  template int team_size(const Source<T>&, const std::vector<SampleRequest>&,                  \
                         const RangeSettings&);                                                \
  template std::vector<Basis<T>> bases_by_teams(Source<T>&, const std::vector<SampleRequest>&, \
                                                int, const Tensor<T>&, const RangeSettings&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
