#pragma once

#include <sstream>

#include "pintuck/text.hpp"

namespace pintuck::cli {

using io::printable;

template <class... Parts>
std::string text(const Parts&... parts) {
  std::ostringstream stream;
  (stream << ... << parts);
  return stream.str();
}

template <class Items>
std::string join(const Items& items, const char* separator) {
  std::string joined;
  for (auto item = items.begin(); item != items.end(); ++item)
    joined += text(item == items.begin() ? "" : separator, *item);
  return joined;
}

}  // namespace pintuck::cli
