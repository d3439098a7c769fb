#pragma once

#include <functional>
#include <string>
#include <vector>

#include "pintuck/core/shape.hpp"

namespace pintuck::detail {

/// A variable that comes along without loss and is too large for the metadata, such as a
/// two-dimensional latitude. It travels in compressed pieces, each of which names its variable and
/// its place, so that only one is in memory at a time. An archive gives all of its pieces as one.
struct Attachment {
  using Visitor = std::function<void(const std::string& piece)>;

  std::function<void(const Visitor&)> for_each_piece;
  std::string name = {};
  Index plain_bytes = 0;
  std::function<std::uint32_t()> checksum = {};  ///< of the values
};

using Attachments = std::vector<Attachment>;

}  // namespace pintuck::detail
