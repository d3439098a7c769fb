#pragma once

#include "pintuck/api/function_tensor.hpp"
#include "pintuck/codec/codec.hpp"
#include "pintuck/core/target.hpp"

namespace pintuck {

/// Codes one array after another, of one shape and layout, and keeps its buffers between the calls.
/// An array is a View, a TensorRef or a FunctionTensor, in which NaN is a missing entry. The bytes
/// are those of a .ptk file. `Exec` is an execution space, or CallingThread.
template <class Exec>
class Encoder {
 public:
  /// Only the shape and the strides of `example` are read. `value_type` says that the values stand
  /// for integers, as in "int16", or with a last mode of length 2 for "complex64" or "complex128".
  template <class X>
  Encoder(const Exec& exec, const X& example, Target target, Options options = {},
          ValueType value_type = {})
      : exec_(exec),
        plan_(detail::devices_of(exec)),
        coding_{std::move(target), std::move(options)},
        type_(std::move(value_type)) {
    detail::with_source(exec, example, [&](const auto& source) {
      shape_ = source.shape();
      max_bytes_ = detail::CodingPlan::max_bytes(source, coding_, type_);
    });
  }

  /// No stream is larger, whatever the values.
  std::size_t max_bytes() const { return max_bytes_; }

  /// With the option `reuse`, it goes on from these choices, and keeps its own there.
  void keep_choices_in(const KeptChoices& choices) { plan_.keep_choices_in(choices); }

  /// Writes into host memory, and returns the stream's size. Throws if that is above the capacity.
  template <class X>
  std::size_t operator()(const X& tensor, std::byte* buffer, std::size_t capacity) {
    const auto put = [&](std::size_t offset, const std::byte* bytes, std::size_t size) {
      if (offset + size > capacity)
        detail::reject("a buffer of ", capacity, " bytes is too small; up to ", max_bytes_,
                       " are needed");
      std::copy_n(bytes, size, buffer + offset);
    };
    return detail::with_source(exec_, tensor, [&](auto& source) {
      detail::check_same_shape(shape_, source.shape());
      return plan_.encode(source, coding_, type_, put);
    });
  }
  /// Into a vector or a host View of bytes.
  template <class X, class Buffer>
  std::size_t operator()(const X& tensor, Buffer&& buffer) {
    static_assert(sizeof(*buffer.data()) == 1, "pintuck: the buffer must hold bytes");
    return (*this)(tensor, reinterpret_cast<std::byte*>(buffer.data()), buffer.size());
  }
  template <class X>
  std::vector<std::byte> operator()(const X& tensor) {
    return detail::with_source(exec_, tensor, [&](auto& source) {
      detail::check_same_shape(shape_, source.shape());
      return plan_.encode(source, coding_, type_);
    });
  }

 private:
  Exec exec_;
  detail::CodingPlan plan_;
  Coding coding_;
  ValueType type_;
  Extents shape_;
  std::size_t max_bytes_ = 0;
};

/// Decodes any streams, and keeps its buffers between the calls.
template <class Exec>
class Decoder {
 public:
  explicit Decoder(const Exec& exec) : plan_(detail::devices_of(exec)) {}

  /// Writes the whole tensor, or with `offsets` the block of out's shape that starts there.
  template <class X>
  void operator()(const std::byte* stream, std::size_t size, const X& out,
                  const Extents& offsets = {}) {
    static_assert(!std::is_const_v<typename X::value_type>, "pintuck: the output must be writable");
    plan_.decode(stream, size, detail::tensor_of<Exec>(out), offsets);
  }
  template <class X>
  void operator()(const std::vector<std::byte>& stream, const X& out, const Extents& offsets = {}) {
    (*this)(stream.data(), stream.size(), out, offsets);
  }

 private:
  detail::CodingPlan plan_;
};

/// One call of an Encoder.
template <class Exec, class X>
std::vector<std::byte> encode(const Exec& exec, const X& tensor, const Target& target,
                              const Options& options = {}) {
  return Encoder<Exec>(exec, tensor, target, options)(tensor);
}

/// One call of a Decoder.
template <class Exec, class X>
void decode(const Exec& exec, const std::byte* stream, std::size_t size, const X& out,
            const Extents& offsets = {}) {
  Decoder<Exec>{exec}(stream, size, out, offsets);
}

template <class Exec, class X>
void decode(const Exec& exec, const std::vector<std::byte>& stream, const X& out,
            const Extents& offsets = {}) {
  decode(exec, stream.data(), stream.size(), out, offsets);
}

}  // namespace pintuck
