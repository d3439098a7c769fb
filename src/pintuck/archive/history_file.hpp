#pragma once

// The state of a history, for restarts. docs/formats/history.md specifies the file.

#include "pintuck/incremental/history.hpp"

namespace pintuck::detail {

/// Collective. It replaces an earlier state, and any other file only with `overwrite`.
void save_history(const History& history, const std::string& path, bool overwrite);

/// Collective. Throws InvalidArgument if the steps were of the other scalar, or had another shape
/// than one that is given.
void load_history(History& history, const std::string& path, bool in_floats,
                  const Extents& shape = {});

}  // namespace pintuck::detail
