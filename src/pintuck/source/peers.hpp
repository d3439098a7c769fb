#pragma once

#include <algorithm>
#include <cstring>
#include <functional>
#include <type_traits>
#include <vector>

#include "pintuck/core/error.hpp"
#include "pintuck/source/parcel.hpp"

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

  static Peers& alone() {
    static Peers& only = *new Peers;
    return only;
  }

  /// The entries that are worth a rank's while. Tests lower it, on all ranks alike.
  Index least_box = Index{1} << 14;

  virtual int rank() const { return 0; }
  virtual int size() const { return 1; }
  virtual bool gpu_aware() const { return false; }
  /// The rank that does each of these independent jobs.
  virtual std::vector<int> assign(const std::vector<double>& costs) const {
    return std::vector<int>(costs.size(), 0);
  }

  virtual void sum(float* /*values*/, Index /*n*/) {}
  virtual void sum(double* /*values*/, Index /*n*/) {}
  /// The peer of each is its root.
  virtual void broadcast_each(const std::vector<Message>& /*messages*/) {}
  virtual void all_gather(const void* mine, Index bytes, void* all) {
    std::memcpy(all, mine, bytes);
  }
  /// Gives each rank its own of these numbers, and returns those that each has given this one.
  virtual Extents all_to_all(const Extents& for_each_rank) { return for_each_rank; }
  virtual void exchange(const std::vector<Message>& /*sends*/,
                        const std::vector<Message>& /*receives*/) {}
  /// Runs `work` so that an exception on any rank is thrown on all.
  virtual void together(const std::function<void()>& work) { work(); }
  /// Lets the enclosing work go on, once all ranks have caught what `together` threw.
  virtual void recover() {}

  /// Throws on all ranks unless they pass the same text.
  void require_same(const std::string& arguments) {
    std::string first = arguments;
    broadcast(first);
    if (first == arguments) return;
    // Only the first item that differs is shown.
    const auto at =
        std::mismatch(first.begin(), first.end(), arguments.begin(), arguments.end()).first;
    const std::size_t comma = std::string(first.begin(), at).rfind(", ");
    const std::size_t start = comma == std::string::npos ? 0 : comma + 2;
    const auto item = [&](const std::string& all) {
      return all.substr(start, all.find(", ", at - first.begin()) - start);
    };
    reject("the ranks' arguments differ: rank 0 has [", item(first), "] and rank ", rank(),
           " has [", item(arguments), "]");
  }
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
  void broadcast(Value& value, int root = 0) {
    if constexpr (std::is_trivially_copyable_v<Value>) {
      broadcast_each({{root, &value, sizeof value}});
    } else if (size() > 1) {
      std::vector<Parcel> parcel(1);
      if (rank() == root) parcel[0].put(value);
      share(parcel, {root});
      if (rank() != root) parcel[0].take(value);
    }
  }
  /// Gives every rank each parcel from its owner. Those of the others must be empty.
  void share(std::vector<Parcel>& parcels, const Modes& owners) {
    std::vector<double> sizes;
    sizes.reserve(parcels.size());
    for (const Parcel& parcel : parcels) sizes.push_back(static_cast<double>(parcel.bytes.size()));
    if (!parcels.empty()) sum(sizes.data(), count(sizes));
    std::vector<Message> messages;
    for (int i = 0; i < count(parcels); ++i) {
      parcels[i].bytes.resize(static_cast<std::size_t>(sizes[i]));
      messages.push_back({owners[i], parcels[i].bytes.data(), static_cast<Index>(sizes[i])});
    }
    if (!parcels.empty()) broadcast_each(messages);
  }
};

}  // namespace pintuck::detail
