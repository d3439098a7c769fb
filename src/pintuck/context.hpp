#pragma once

#include <functional>
#include <memory>

#include "pintuck/core/access.hpp"
#include "pintuck/core/device.hpp"

namespace pintuck {
namespace detail {
class Peers;
class Resources;
}  // namespace detail

/// What a Context may use, and whom it tells what. Only the root rank calls the functions.
struct ContextSettings {
  Index memory = 0;  ///< bytes for each process; 0 takes half of what is free
  std::function<void(const std::string& message)> warn = {};
  /// `entries` more have been read or written, in passes of `entries_in_a_pass`.
  std::function<void(const std::string& activity, Index entries, Index entries_in_a_pass)>
      progress = {};
  /// A half-written file has come or gone, for a program that removes such files on a signal.
  std::function<void(const std::string& path, bool exists)> unfinished_file = {};
};

/// Where work on archives runs: an execution space instance, a memory limit and, with
/// mpi::context, the ranks. On several ranks every call that takes or holds one is collective.
class Context {
 public:
  template <class Exec, class = typename Exec::execution_space>
  Context(const Exec& exec, ContextSettings settings = {})  // NOLINT(google-explicit-constructor)
      : Context(detail::devices_of(exec), std::move(settings), nullptr, 1) {}

  bool is_root() const;
  /// Runs `work` so that an exception on any rank is thrown on all.
  void together(const std::function<void()>& work) const;

 private:
  friend struct detail::Access;
  Context(const detail::Devices& devices, ContextSettings settings,
          std::shared_ptr<detail::Peers> peers, int ranks_on_this_machine);

  std::shared_ptr<detail::Resources> data_;
};

}  // namespace pintuck
