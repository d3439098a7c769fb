#pragma once

#include <gtest/gtest.h>

#include "pintuck/core/error.hpp"
#include "pintuck/htucker/data.hpp"
#include "pintuck/tucker/data.hpp"
#include "support/reference.hpp"

namespace pintuck::test {

using detail::Tensor;

/// A device, and the way from the reference's arrays to it and back.
template <class T>
class Bench {
 public:
  static constexpr double epsilon = std::numeric_limits<T>::epsilon();

  explicit Bench(const detail::Tuning& tuning = {})
      : device_(detail::make_default_device<T>(tuning)) {}
  detail::Device<T>& device() const { return *device_; }

  /// With `margin`, inside a larger tensor of NaN, so that a stray read shows.
  Tensor<T> put(const Array& x, const Modes& layout = {}, Index margin = 0) const;
  Array get(const Tensor<T>& x) const;
  /// Rounded to T.
  static Array rounded(Array x);

  detail::TuckerData<T> tucker(const Array& x, const Target& target, const Options& options = {},
                               const Modes& layout = {}) const;
  detail::HTuckerData<T> htucker(const Array& x, const Target& target, const Options& options = {},
                                 const Tree& tree = {}, const Modes& layout = {}) const;
  /// By the reference's loops.
  Array expanded(const detail::TuckerData<T>& t) const;
  Array expanded(const detail::HTuckerData<T>& t) const;

  /// The true error, after checking that the report tells it and that all bases are orthonormal.
  double checked_error(const Array& x, const detail::TuckerData<T>& t) const;
  double checked_error(const Array& x, const detail::HTuckerData<T>& t) const;

 private:
  detail::DeviceHandle<T> device_;
};

/// Whether PINTUCK_SMALL_TESTS is set, as it is where everything runs many times slower.
bool small_tests();
/// The first of a property test's trials, or all of them.
int trials(int all);
template <class Value>
Value full_or_small(const Value& full, const Value& small) {
  return small_tests() ? small : full;
}

/// The host kernels and the team kernels, each with tiles from whole down to tiny.
detail::Tuning tuning_for(int trial);

inline Options with_method(Method method, std::uint64_t seed = 0) {
  Options options;
  options.method = method;
  options.seed = seed;
  return options;
}

/// The message of the `Kind` that `call` throws.
template <class Kind = InvalidArgument, class Call>
std::string message_of(const Call& call) {
  try {
    call();
  } catch (const Kind& error) {
    return error.what();
  }
  return "nothing was thrown";
}

#define EXPECT_CONTAINS(text, part) EXPECT_PRED_FORMAT2(testing::IsSubstring, part, text)

using Scalars = testing::Types<float, double>;

}  // namespace pintuck::test
