#pragma once

#include <utility>

namespace pintuck::detail {

/// The library's own way into the public types.
struct Access {
  template <class Public, class... Parts>
  static Public make(Parts&&... parts) {
    return Public(std::forward<Parts>(parts)...);
  }
  template <class Public>
  static const auto& data(const Public& object) {
    return object.data_;
  }
};

template <class Public>
const auto& data_of(const Public& object) {
  return Access::data(object);
}

}  // namespace pintuck::detail
