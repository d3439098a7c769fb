#pragma once

// What an array's values say about it, whatever its name.

#include "pintuck/repack/stored_variables.hpp"

namespace pintuck::detail {

/// Boxes of at most so many entries along the diagonal, with sides as equal as the shape allows.
/// One whole box if that is not much more.
std::vector<Box> sample_boxes(const Extents& shape, Index entries);

/// How an array's shape stands to those of the others in its file.
enum class Place { none, beside_a_series, of_an_axis };

/// Why the values look like a grid or like times, and not like a field. Empty if they do not. In
/// the place of an axis it is enough that they are monotone, and beside a series that they rise.
std::string sign_of_a_grid(const StoredVariable& v, Place place);

/// How many different values it has, up to one more than `most`, if all are whole numbers. Else 0.
Index different_whole_numbers(const StoredVariable& v, Index most);

}  // namespace pintuck::detail
