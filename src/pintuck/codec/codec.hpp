#pragma once

// Between tensors and streams in memory: what <pintuck/api/coded.hpp> calls.

#include <cstddef>

#include "pintuck/codec/values/value_type.hpp"
#include "pintuck/core/report.hpp"
#include "pintuck/core/target.hpp"
#include "pintuck/source/source.hpp"

namespace pintuck {

/// What a coded stream says of itself.
struct StreamInfo {
  Extents shape;
  bool float32 = false;
  Index missing = 0;
  Report report;
  std::string value_type = {};  ///< as it was given to the Encoder
};

/// Reads only the stream's directory.
StreamInfo inspect(const std::byte* stream, std::size_t size);
inline StreamInfo inspect(const std::vector<std::byte>& stream) {
  return inspect(stream.data(), stream.size());
}

namespace detail {
class CodingPlan;
namespace codec {
class Precedents;
class Schedule;
}  // namespace codec
}  // namespace detail

/// What the option `reuse` keeps of one variable. It holds no buffers and nothing of Kokkos, so it
/// can go from one Encoder to the next. Copies share it.
class KeptChoices {
 public:
  KeptChoices();

 private:
  friend class detail::CodingPlan;
  std::shared_ptr<detail::codec::Precedents> precedents_;
};

namespace detail {

/// What an Encoder and a Decoder stand on. It keeps its buffers from call to call.
class CodingPlan {
 public:
  /// Takes a piece of a stream, for this place in it.
  using Put = std::function<void(std::size_t offset, const std::byte* bytes, std::size_t size)>;

  explicit CodingPlan(const Devices& devices);

  template <class T>
  static std::size_t max_bytes(const Source<T>& source, const Coding& coding,
                               const ValueType& type);
  /// Returns the stream's size.
  template <class T>
  std::size_t encode(Source<T>& source, const Coding& coding, const ValueType& type,
                     const Put& put);
  template <class T>
  std::vector<std::byte> encode(Source<T>& source, const Coding& coding,
                                const ValueType& type = {});
  template <class T>
  void decode(const std::byte* stream, std::size_t size, const Tensor<T>& out,
              const Extents& offsets);
  codec::Schedule& schedule() const { return *schedule_; }
  void keep_choices_in(const KeptChoices& choices) { choices_ = choices; }

 private:
  std::shared_ptr<codec::Schedule> schedule_;
  KeptChoices choices_;
};

}  // namespace detail
}  // namespace pintuck
