#pragma once

#include "pintuck/formats/dataset.hpp"

namespace pintuck::detail {

/// From the first bytes of a .npy file, versions 1 to 3.
RawFormat parse_npy_header(const std::string& start);

/// For an array in C order.
std::string npy_header(const Extents& shape, const ScalarType& type);

}  // namespace pintuck::detail
