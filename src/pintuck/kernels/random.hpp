#pragma once

#include "pintuck/core/host_device.hpp"

// Random123 marks its functions for CUDA alone.
#ifdef __HIP__
#define R123_CUDA_DEVICE PINTUCK_HOST_DEVICE
#endif
// Random123 would otherwise pull in x86 intrinsics that nvcc cannot parse.
#define R123_USE_SSE 0
#define R123_USE_AES_NI 0
#include <Random123/philox.h>

#include <cmath>

#include "pintuck/core/device.hpp"

namespace pintuck::detail {

struct RandomBits {
  std::uint64_t first;
  std::uint64_t second;
};

PINTUCK_HOST_DEVICE inline RandomBits random_bits(RandomStream stream, std::uint64_t counter) {
  const philox4x32_ctr_t position = {{static_cast<std::uint32_t>(counter),
                                      static_cast<std::uint32_t>(counter >> 32), stream.node,
                                      stream.purpose}};
  const philox4x32_key_t key = {
      {static_cast<std::uint32_t>(stream.seed), static_cast<std::uint32_t>(stream.seed >> 32)}};
  const philox4x32_ctr_t bits = philox4x32_R(10, position, key);
  return {(std::uint64_t{bits.v[0]} << 32) | bits.v[1],
          (std::uint64_t{bits.v[2]} << 32) | bits.v[3]};
}

struct GaussianPair {
  double even;
  double odd;
};

// The Box-Muller transform, in two halves so that the host can vectorise all but the logarithm.
PINTUCK_HOST_DEVICE inline double squared_radius(std::uint64_t bits) {
  return -2 * log(static_cast<double>((bits >> 11) + 1) * 0x1p-53);
}

PINTUCK_HOST_DEVICE inline GaussianPair point_on_circle(double radius, std::uint64_t bits) {
  // An angle in the first octant, unfolded by three more bits: no range reduction, which is slow on
  // the host and needs a stack frame on a GPU.
  const double angle = static_cast<double>(bits >> 11) * (0x1p-53 * 0.78539816339744831);
  const double square = angle * angle;
  double series = 1;
  for (int term = 16; term > 0; term -= 2)
    series = 1 - series * square * (1.0 / (term * (term + 1)));
  const double sine = angle * series;
  const double cosine = sqrt(1 - sine * sine);
  const bool swap = (bits & 1U) != 0;
  const double x_scale = (bits & 2U) != 0 ? radius : -radius;
  const double y_scale = (bits & 4U) != 0 ? radius : -radius;
  return {x_scale * (swap ? sine : cosine), y_scale * (swap ? cosine : sine)};
}

/// The draws 2 pair and 2 pair + 1 of a stream.
PINTUCK_HOST_DEVICE inline GaussianPair gaussian_pair(RandomStream stream, Index pair) {
  const RandomBits bits = random_bits(stream, static_cast<std::uint64_t>(pair));
  return point_on_circle(sqrt(squared_radius(bits.first)), bits.second);
}

}  // namespace pintuck::detail
