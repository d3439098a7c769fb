#pragma once

#include <mpi.h>

#include <exception>
#include <string>

#include "pintuck/source/peers.hpp"

namespace pintuck::detail {

/// The ranks of a duplicated communicator. Every collective begins by asking whether a rank has
/// failed, so a rank that threw meets the others wherever they wait next, and nobody hangs.
class MpiPeers final : public Peers {
 public:
  /// Longer messages are cut into pieces, since MPI counts in `int`.
  static constexpr Index default_piece_bytes = Index{1} << 30;

  MpiPeers(MPI_Comm comm, bool gpu_aware, Index piece_bytes = default_piece_bytes);
  ~MpiPeers() override;

  int rank() const override { return rank_; }
  int size() const override { return size_; }
  bool gpu_aware() const override { return gpu_aware_; }
  std::vector<int> assign(const std::vector<double>& costs) const override;
  void sum(float* values, Index n) override { sum(values, n, MPI_FLOAT); }
  void sum(double* values, Index n) override { sum(values, n, MPI_DOUBLE); }
  void broadcast_each(const std::vector<Message>& messages) override;
  void all_gather(const void* mine, Index bytes, void* all) override;
  Extents all_to_all(const Extents& for_each_rank) override;
  void exchange(const std::vector<Message>& sends, const std::vector<Message>& receives) override;
  void together(const std::function<void()>& work) override;
  void recover() override { agreed_error_ = nullptr; }

  /// The ranks that share this one's memory, itself included.
  int on_this_machine() const;
  /// The payload of all sends, of each rank's term in a sum, and of each broadcast once.
  Index bytes_sent_by_all();

  /// What this rank has sent and received. A collective counts its payload once, and log2 P
  /// messages.
  struct Traffic {
    Index messages = 0;
    Index bytes = 0;
  };
  Traffic traffic() const { return traffic_; }

 private:
  template <class Value>
  void sum(Value* values, Index n, MPI_Datatype type);
  /// A short sum travels with the question, which has one length wherever the ranks meet.
  static constexpr Index most_riders = 63;
  /// Returns if no rank has an error, and else throws the lowest rank's. Also sums the riders.
  void agree(const std::exception_ptr& error = nullptr, double* riders = nullptr, Index n = 0);
  void count_collective(Index bytes);

  MPI_Comm comm_ = MPI_COMM_NULL;
  int rank_ = 0;
  int size_ = 1;
  bool gpu_aware_;
  Index piece_bytes_;
  Index bytes_sent_ = 0;
  Traffic traffic_;
  int depth_ = 0;
  std::exception_ptr agreed_error_;
};

}  // namespace pintuck::detail
