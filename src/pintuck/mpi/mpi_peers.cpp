#include "pintuck/mpi/mpi_peers.hpp"

#include <array>

#include "pintuck/core/error.hpp"
#include "pintuck/mpi/schedule.hpp"

namespace pintuck::detail {
namespace {

void check(int code, const char* routine) {
  if (code == MPI_SUCCESS) return;
  std::array<char, MPI_MAX_ERROR_STRING> message{};
  int length = 0;
  MPI_Error_string(code, message.data(), &length);
  fail(routine, " failed: ", message.data());
}

/// An exception as plain data.
struct Failure {
  enum Kind { other, invalid_argument, non_finite, function, tolerance, memory };
  Kind kind = other;
  double reached = 0;
  int message_length = 0;
  int order = 0;
  std::array<Index, max_order> index{};
};

Failure failure_of(const std::exception_ptr& error, std::string& message) {
  Failure failure;
  try {
    std::rethrow_exception(error);
  } catch (const NonFiniteValue& e) {
    failure.kind = Failure::non_finite;
    failure.order = count(e.index());
    std::copy(e.index().begin(), e.index().end(), failure.index.begin());
  } catch (const FunctionFailed& e) {
    failure.kind = Failure::function;
    failure.order = count(e.index());
    std::copy(e.index().begin(), e.index().end(), failure.index.begin());
    message = e.what();
  } catch (const ToleranceNotMet& e) {
    failure.kind = Failure::tolerance;
    failure.reached = e.reached();
    message = e.what();
  } catch (const InvalidArgument& e) {
    failure.kind = Failure::invalid_argument;
    message = e.what();
  } catch (const OverMemoryLimit& e) {
    failure.kind = Failure::memory;
    message = e.what();
  } catch (const std::exception& e) {
    message = e.what();
  } catch (...) {
    message = "an unknown exception was thrown";
  }
  failure.message_length = count(message);
  return failure;
}

std::exception_ptr revive(const Failure& failure, const std::string& message) {
  const Extents index(failure.index.begin(), failure.index.begin() + failure.order);
  if (failure.kind == Failure::non_finite) return std::make_exception_ptr(NonFiniteValue(index));
  if (failure.kind == Failure::function)
    return std::make_exception_ptr(FunctionFailed(index, message));
  if (failure.kind == Failure::tolerance) {
    return std::make_exception_ptr(ToleranceNotMet(message, failure.reached));
  }
  if (failure.kind == Failure::invalid_argument) {
    return std::make_exception_ptr(InvalidArgument(message));
  }
  if (failure.kind == Failure::memory) return std::make_exception_ptr(OverMemoryLimit(message));
  return std::make_exception_ptr(Error(message));
}

template <class Visit>
void in_pieces(Index n, Index piece, const Visit& visit) {
  for (Index first = 0; first < n; first += piece) {
    visit(first, static_cast<int>(std::min(piece, n - first)));
  }
}

}  // namespace

MpiPeers::MpiPeers(MPI_Comm comm, bool gpu_aware, Index piece_bytes)
    : gpu_aware_(gpu_aware), piece_bytes_(piece_bytes) {
  int initialized = 0;
  MPI_Initialized(&initialized);
  if (initialized == 0) fail("MPI is not initialised");
  if (comm == MPI_COMM_NULL) reject("the communicator is MPI_COMM_NULL");
  check(MPI_Comm_dup(comm, &comm_), "MPI_Comm_dup");
  MPI_Comm_rank(comm_, &rank_);
  MPI_Comm_size(comm_, &size_);
}

MpiPeers::~MpiPeers() {
  // A result may still be in scope at MPI_Finalize.
  int finalized = 0;
  MPI_Finalized(&finalized);
  if (finalized == 0) MPI_Comm_free(&comm_);
}

std::vector<int> MpiPeers::assign(const std::vector<double>& costs) const {
  return schedule(costs, size_);
}

void MpiPeers::count_collective(Index bytes) {
  for (int step = 1; step < size_; step *= 2) ++traffic_.messages;
  traffic_.bytes += bytes;
}

void MpiPeers::agree(const std::exception_ptr& error, double* riders, Index n) {
  if (agreed_error_) std::rethrow_exception(agreed_error_);
  std::array<double, 1 + most_riders> question{error ? 1.0 : 0.0};
  std::copy_n(riders, n, &question[1]);
  check(MPI_Allreduce(MPI_IN_PLACE, question.data(), count(question), MPI_DOUBLE, MPI_SUM, comm_),
        "MPI_Allreduce");
  count_collective(sizeof question);
  std::copy_n(&question[1], n, riders);
  if (question[0] == 0) return;
  int failed = error ? rank_ : size_;
  check(MPI_Allreduce(MPI_IN_PLACE, &failed, 1, MPI_INT, MPI_MIN, comm_), "MPI_Allreduce");
  std::string message;
  Failure failure = failed == rank_ ? failure_of(error, message) : Failure{};
  check(MPI_Bcast(&failure, sizeof failure, MPI_BYTE, failed, comm_), "MPI_Bcast");
  message.resize(failure.message_length);
  check(MPI_Bcast(message.data(), failure.message_length, MPI_BYTE, failed, comm_), "MPI_Bcast");
  agreed_error_ = revive(failure, message);
  std::rethrow_exception(agreed_error_);
}

void MpiPeers::together(const std::function<void()>& work) {
  // A failure ends all work that encloses it, but not the next.
  if (depth_++ == 0) agreed_error_ = nullptr;
  std::exception_ptr error;
  try {
    work();
  } catch (...) {
    error = std::current_exception();
  }
  --depth_;
  agree(error);
}

template <class Value>
void MpiPeers::sum(Value* values, Index n, MPI_Datatype type) {
  if (size_ == 1) return;
  bytes_sent_ += n * Index{sizeof(Value)};
  if constexpr (std::is_same_v<Value, double>) {
    if (n <= most_riders) return agree(nullptr, values, n);
  }
  agree();
  // MPI's own buffers for a sum are as large as the piece.
  constexpr Index most_bytes = Index{1} << 23;
  in_pieces(n, std::min(piece_bytes_, most_bytes) / Index{sizeof(Value)},
            [&](Index first, int length) {
              count_collective(length * Index{sizeof(Value)});
              check(MPI_Allreduce(MPI_IN_PLACE, values + first, length, type, MPI_SUM, comm_),
                    "MPI_Allreduce");
            });
}

void MpiPeers::broadcast_each(const std::vector<Message>& messages) {
  if (size_ == 1) return;
  for (const Message& m : messages) bytes_sent_ += m.peer == rank_ ? m.bytes : 0;
  std::array<std::uint32_t, most_riders> words{};
  if (const Message& m = messages[0]; messages.size() == 1 && m.bytes <= Index{sizeof words}) {
    // A double holds a word exactly, and the others add zeros.
    if (m.peer == rank_ && m.bytes > 0) std::memcpy(words.data(), m.data, m.bytes);
    std::array<double, most_riders> riders{};
    std::copy(words.begin(), words.end(), riders.begin());
    agree(nullptr, riders.data(), most_riders);
    std::transform(riders.begin(), riders.end(), words.begin(),
                   [](double word) { return static_cast<std::uint32_t>(word); });
    if (m.bytes > 0) std::memcpy(m.data, words.data(), m.bytes);
    return;
  }
  agree();
  for (const Message& m : messages) {
    in_pieces(m.bytes, piece_bytes_, [&](Index first, int length) {
      count_collective(length);
      check(MPI_Bcast(static_cast<char*>(m.data) + first, length, MPI_BYTE, m.peer, comm_),
            "MPI_Bcast");
    });
  }
}

void MpiPeers::all_gather(const void* mine, Index bytes, void* all) {
  agree();
  const int length = static_cast<int>(bytes);
  check(MPI_Allgather(mine, length, MPI_BYTE, all, length, MPI_BYTE, comm_), "MPI_Allgather");
  count_collective(bytes * size_);
  if (size_ > 1) bytes_sent_ += bytes;
}

Extents MpiPeers::all_to_all(const Extents& for_each_rank) {
  agree();
  Extents from_each_rank(size_);
  check(MPI_Alltoall(for_each_rank.data(), 1, MPI_INT64_T, from_each_rank.data(), 1, MPI_INT64_T,
                     comm_),
        "MPI_Alltoall");
  count_collective(size_ * Index{sizeof(Index)});
  return from_each_rank;
}

void MpiPeers::exchange(const std::vector<Message>& sends, const std::vector<Message>& receives) {
  agree();
  // Messages between two ranks keep their order, so one tag serves all.
  std::vector<MPI_Request> requests;
  for (const Message& m : receives) {
    in_pieces(m.bytes, piece_bytes_, [&](Index first, int length) {
      check(MPI_Irecv(static_cast<char*>(m.data) + first, length, MPI_BYTE, m.peer, 0, comm_,
                      &requests.emplace_back()),
            "MPI_Irecv");
    });
  }
  for (const Message& m : sends) {
    in_pieces(m.bytes, piece_bytes_, [&](Index first, int length) {
      check(MPI_Isend(static_cast<char*>(m.data) + first, length, MPI_BYTE, m.peer, 0, comm_,
                      &requests.emplace_back()),
            "MPI_Isend");
    });
    bytes_sent_ += m.bytes;
  }
  traffic_.messages += count(requests);
  for (const auto* messages : {&sends, &receives}) {
    for (const Message& m : *messages) traffic_.bytes += m.bytes;
  }
  check(MPI_Waitall(count(requests), requests.data(), MPI_STATUSES_IGNORE), "MPI_Waitall");
}

int MpiPeers::on_this_machine() const {
  MPI_Comm machine = MPI_COMM_NULL;
  check(MPI_Comm_split_type(comm_, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &machine),
        "MPI_Comm_split_type");
  int ranks = 1;
  MPI_Comm_size(machine, &ranks);
  MPI_Comm_free(&machine);
  return ranks;
}

Index MpiPeers::bytes_sent_by_all() {
  return static_cast<Index>(total(static_cast<double>(bytes_sent_)));
}

}  // namespace pintuck::detail
