#pragma once

#include "pintuck/codec/directory.hpp"
#include "pintuck/codec/workspace.hpp"

namespace pintuck::detail::codec {

/// The entries starts + i steps of an array, for every multi-index i below `lengths`.
struct Picks {
  Extents starts;
  Extents steps;
  Extents lengths;
};

/// Visits the blocks that hold any of the picks, with the part of the picks that each holds.
void for_each_block(const Blocking& blocking, const Picks& picks,
                    const std::function<void(Index block, const Box& part)>& visit);

/// Reads values from a stream, and keeps the last block that it decoded.
class Decoder {
 public:
  /// The directory must outlive this object.
  Decoder(Device<float>& for_float, Device<double>& for_double, const Directory& directory,
          Fetch fetch)
      : spaces_(for_float, for_double), directory_(directory), fetch_(std::move(fetch)) {}

  /// `out` has the picks' lengths, and any strides. It holds floats only if the stream gives those.
  template <class T>
  void read(const Picks& picks, const Tensor<T>& out);

 private:
  template <class V, class T>
  void read_as(const Picks& picks, const Tensor<T>& out);
  template <class V>
  Tensor<V> decoded(Index block);
  void unscale(const Box& box, const Tensor<double>& values);

  Workspaces spaces_;
  const Directory& directory_;
  Fetch fetch_;
  Index kept_block_ = -1;
  std::tuple<Tensor<float>, Tensor<double>> kept_;
};

}  // namespace pintuck::detail::codec
