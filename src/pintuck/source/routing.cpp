#include "pintuck/source/routing.hpp"

#include "pintuck/core/staged.hpp"

namespace pintuck::detail {
namespace {

template <class T>
Tensor<T> joined(Device<T>& device, const std::vector<Tensor<T>>& pieces) {
  if (pieces.size() <= 1) return pieces.empty() ? Tensor<T>{} : pieces[0];
  Index entries = 0;
  for (const Tensor<T>& piece : pieces) entries += piece.size();
  Tensor<T> all = device.allocate("pintuck::message", {entries});
  Index done = 0;
  for (const Tensor<T>& piece : pieces)
    device.copy(piece, all.slice(0, std::exchange(done, done + piece.size()), piece.size()));
  return all;
}

/// Either may be absent.
template <class T>
void pass_on(Device<T>& device, Peers& peers, int to, const Tensor<T>& out, int from,
             const Tensor<T>& in) {
  std::optional<Staged<T>> sent, received;
  std::vector<Peers::Message> sends, receives;
  if (!out.absent()) {
    sent.emplace(device, out, Staged<T>::needed, peers.gpu_aware());
    sends.push_back({to, sent->data(), sent->bytes()});
  }
  if (!in.absent()) {
    received.emplace(device, in, Staged<T>::overwritten, peers.gpu_aware());
    receives.push_back({from, received->data(), received->bytes()});
  }
  peers.exchange(sends, receives);
  if (received) received->write_back();
}

}  // namespace

template <class T>
std::vector<std::vector<std::pair<int, Tensor<T>>>> deliver(
    Device<T>& device, Peers& peers, const std::vector<Delivery<T>>& deliveries) {
  const int ranks = peers.size();
  const int rank = peers.rank();
  std::vector<std::vector<std::pair<int, Tensor<T>>>> held(deliveries.size());
  for (int i = 0; i < count(deliveries); ++i) {
    const Tensor<T>& mine = deliveries[i].mine;
    if (!mine.absent() && mine.size() > 0) held[i].emplace_back(rank, mine.reshaped({mine.size()}));
  }
  for (int step = 1; step < ranks; step *= 2) {
    struct Expected {
      int delivery, from;
      Index offset, entries;
    };
    std::vector<Tensor<T>> leaving;
    std::vector<Expected> expected;
    Index arriving = 0;
    for (int i = 0; i < count(deliveries); ++i) {
      const int distance = (rank - deliveries[i].owner + ranks) % ranks;
      if (distance % (2 * step) == step) {
        for (const auto& piece : std::exchange(held[i], {})) leaving.push_back(piece.second);
      }
      for (int further = step;
           distance % (2 * step) == 0 && further < std::min(2 * step, ranks - distance);
           ++further) {
        const int from = (rank + further) % ranks;
        if (const Index entries = deliveries[i].entries_from(from))
          expected.push_back({i, from, std::exchange(arriving, arriving + entries), entries});
      }
    }
    const Tensor<T> out = joined(device, std::exchange(leaving, {}));
    const Tensor<T> in =
        arriving > 0 ? device.allocate("pintuck::message", {arriving}) : Tensor<T>{};
    pass_on(device, peers, (rank - step + ranks) % ranks, out, (rank + step) % ranks, in);
    for (const Expected& piece : expected)
      held[piece.delivery].emplace_back(piece.from, in.slice(0, piece.offset, piece.entries));
  }
  return held;
}

#define PINTUCK_INSTANTIATE(T)                                          \
  template std::vector<std::vector<std::pair<int, Tensor<T>>>> deliver( \
      Device<T>&, Peers&, const std::vector<Delivery<T>>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
