#pragma once

#include <sstream>
#include <stdexcept>
#include <string>
#include <utility>

#include "pintuck/core/shape.hpp"

namespace pintuck {

/// The base of everything pintuck throws.
class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

class InvalidArgument : public Error {
 public:
  using Error::Error;
};

/// The tensor holds a NaN or an Inf.
class NonFiniteValue : public Error {
 public:
  explicit NonFiniteValue(Extents index)
      : Error("the entry at index " + detail::index_text(index) + " is NaN or Inf"),
        index_(std::move(index)) {}
  /// The first such entry, counting with the last index fastest.
  const Extents& index() const { return index_; }

 private:
  Extents index_;
};

/// The function that gives a tensor has thrown. Its own exception is nested in this one.
class FunctionFailed : public Error {
 public:
  FunctionFailed(Extents index, const std::string& message)
      : Error(message), index_(std::move(index)) {}
  const Extents& index() const { return index_; }

 private:
  Extents index_;
};

/// The coder has met an Inf. To it, NaN is a missing entry.
class InfiniteValue : public Error {
 public:
  using Error::Error;
};

class ToleranceNotMet : public Error {
 public:
  ToleranceNotMet(const std::string& message, double reached) : Error(message), reached_(reached) {}
  /// The relative error of the best result found.
  double reached() const { return reached_; }

 private:
  double reached_;
};

namespace detail {

class OverMemoryLimit : public Error {
 public:
  using Error::Error;
};

template <class... Parts>
std::string text(const Parts&... parts) {
  std::ostringstream stream;
  (stream << ... << parts);
  return stream.str();
}

template <class... Parts>
[[noreturn]] void fail(const Parts&... parts) {
  throw Error(text(parts...));
}

template <class... Parts>
[[noreturn]] void reject(const Parts&... parts) {
  throw InvalidArgument(text(parts...));
}

}  // namespace detail
}  // namespace pintuck
