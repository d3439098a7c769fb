#pragma once

#include "pintuck/codec/stream/bytes.hpp"
#include "pintuck/codec/workspace.hpp"

namespace pintuck::detail::codec {

/// What integers stand for: (size + shift / 256) times the step, with their sign.
struct Quantiser {
  double step = 1;
  Index shift_of_ones = 0;
  Index shift_of_others = 0;

  void write(Writer& out) const;
  static Quantiser read(Reader& in);
};

struct Quantised {
  Quantiser quantiser;
  double squared_error;
  Index nonzeros;
};

/// Fills `integers`. With a `thinning` above 1, it estimates from that fraction of the core.
template <class T>
Quantised quantise(Workspace<T>& work, const Tensor<T>& core, double step,
                   const Tensor<T>& integers, Index thinning = 1);

template <class T>
Tensor<T> dequantise(Workspace<T>& work, const Tensor<T>& integers, const Quantiser& quantiser);

/// The length of a mode without its trailing slices of zeros; at least 1.
template <class T>
Index used_length(Workspace<T>& work, const Tensor<T>& integers, int mode);

}  // namespace pintuck::detail::codec
