#pragma once

#include <cstring>
#include <type_traits>
#include <vector>

namespace pintuck::detail {

/// Plain values, and lists of them at any depth, that travel as one message. They are taken out in
/// the order in which they were put in.
class Parcel {
 public:
  std::vector<char> bytes;

  void put_bytes(const void* from, std::size_t size) {
    bytes.insert(bytes.end(), static_cast<const char*>(from),
                 static_cast<const char*>(from) + size);
  }
  const char* take_bytes(std::size_t size) {
    taken_ += size;
    return bytes.data() + taken_ - size;
  }

  template <class Value>
  void put(const Value& value) {
    if constexpr (std::is_trivially_copyable_v<Value>) {
      put_bytes(&value, sizeof value);
    } else if constexpr (std::is_trivially_copyable_v<typename Value::value_type>) {
      put(value.size());
      put_bytes(value.data(), value.size() * sizeof value[0]);
    } else {
      put(value.size());
      for (const auto& item : value) put(item);
    }
  }
  template <class Value>
  void take(Value& value) {
    if constexpr (std::is_trivially_copyable_v<Value>) {
      std::memcpy(&value, take_bytes(sizeof value), sizeof value);
    } else {
      std::size_t length = 0;
      take(length);
      value.resize(length);
      for (auto& item : value) take(item);
    }
  }

 private:
  std::size_t taken_ = 0;
};

}  // namespace pintuck::detail
