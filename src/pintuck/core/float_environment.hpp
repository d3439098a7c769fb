#pragma once

#include <cfenv>

namespace pintuck::detail {

/// The default floating-point environment on this thread, while this object lives. The library
/// marks holes with NaN and relies on subnormals, and its caller may trap the one or flush the
/// other.
class DefaultFloatEnvironment {
 public:
  DefaultFloatEnvironment() {
    std::fegetenv(&callers_);
    std::fesetenv(FE_DFL_ENV);
  }
  DefaultFloatEnvironment(const DefaultFloatEnvironment&) = delete;
  DefaultFloatEnvironment& operator=(const DefaultFloatEnvironment&) = delete;
  ~DefaultFloatEnvironment() { std::fesetenv(&callers_); }

 private:
  std::fenv_t callers_{};
};

}  // namespace pintuck::detail
