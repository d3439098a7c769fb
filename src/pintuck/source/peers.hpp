#pragma once

#include <cstring>
#include <functional>
#include <type_traits>
#include <vector>

#include "pintuck/core/shape.hpp"

namespace pintuck::detail {

/// The processes that hold a tensor between them. This base class is a process on its own.
/// Every call that moves data is collective.
class Peers {
 public:
  struct Message {
    int peer;
    void* data;
    Index bytes;
  };

  Peers() = default;
  Peers(const Peers&) = delete;
  Peers& operator=(const Peers&) = delete;
  virtual ~Peers() = default;

  virtual int rank() const { return 0; }
  virtual int size() const { return 1; }
  virtual bool gpu_aware() const { return false; }
  /// The rank that does each of these independent jobs.
  virtual std::vector<int> assign(const std::vector<double>& costs) const {
    return std::vector<int>(costs.size(), 0);
  }

  virtual void sum(float* /*values*/, Index /*n*/) {}
  virtual void sum(double* /*values*/, Index /*n*/) {}
  virtual void broadcast(void* /*data*/, Index /*bytes*/, int /*root*/) {}
  virtual void all_gather(const void* mine, Index bytes, void* all) {
    std::memcpy(all, mine, bytes);
  }
  virtual void exchange(const std::vector<Message>& /*sends*/,
                        const std::vector<Message>& /*receives*/) {}
  /// Runs `work` so that an exception on any rank is thrown on all.
  virtual void together(const std::function<void()>& work) { work(); }

  double total(double value) {
    sum(&value, 1);
    return value;
  }
  template <class Value>
  std::vector<Value> from_all(const Value& mine) {
    static_assert(std::is_trivially_copyable_v<Value>);
    std::vector<Value> all(size());
    all_gather(&mine, sizeof mine, all.data());
    return all;
  }
  /// Ranks may round differently, so every value that steers a branch is taken from one of them.
  template <class Value>
  void share(Value& value, int root = 0) {
    if constexpr (std::is_trivially_copyable_v<Value>) {
      broadcast(&value, sizeof value, root);
    } else {
      std::size_t length = value.size();
      share(length, root);
      value.resize(length);
      if constexpr (std::is_trivially_copyable_v<typename Value::value_type>) {
        broadcast(value.data(), static_cast<Index>(length * sizeof value[0]), root);
      } else {
        for (auto& item : value) share(item, root);
      }
    }
  }
};

}  // namespace pintuck::detail
