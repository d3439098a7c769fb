#pragma once

#include <string>

#include "pintuck/core/box.hpp"
#include "pintuck/source/peers.hpp"

namespace pintuck::detail {

/// The sizes of the slices along short modes, from samples. Such a mode often stacks different
/// fields, of which the small ones drown in an error that suits the large.
class SliceSizes {
 public:
  explicit SliceSizes(const Extents& shape);

  /// The values are dense in `layout`.
  template <class T>
  void add(const Box& box, const Modes& layout, const T* values);
  /// Collective. With what the other ranks have seen.
  SliceSizes of_all(Peers& peers) const;
  /// Empty unless a slice is lost in this error, and far smaller than the one beside it.
  std::string warning(double rmse) const;

 private:
  struct Slice {
    Index seen = 0;
    double peak = 0;
  };
  std::vector<std::vector<Slice>> modes_;
};

}  // namespace pintuck::detail
