#pragma once

#include "pintuck/htucker/data.hpp"
#include "pintuck/source/source.hpp"

namespace pintuck::detail {

void check_htucker_request(const Extents& shape, const Target& target, const Tree& tree,
                           const Options& options);

/// Checks the request, runs the method it names, and certifies the result.
template <class T>
HTuckerData<T> decompose_htucker(Source<T>& source, const Target& target, const Tree& tree,
                                 const Options& options);

/// The balanced tree for an empty one. Throws if the orders differ.
Tree tree_for(const Extents& shape, const Tree& tree);

/// The target's ranks or caps by node, the root included, lowered to what the shape allows.
Extents node_ranks(const Extents& shape, const Tree& tree, const Target& target);

}  // namespace pintuck::detail
