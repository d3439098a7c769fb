#pragma once

// A warp for each segment. Its threads find their words in the shared stream by a ballot.

#include "pintuck/kernels/coding/lanes.hpp"
#include "pintuck/kernels/host/kernels.hpp"

#ifdef __HIP__
#include <hip/hip_runtime.h>
#endif
#if defined(__CUDACC__) || defined(__HIP__)
#include "pintuck/kernels/coding/lane_sweep.hpp"
#endif

namespace pintuck::detail::coding {

#ifdef PINTUCK_ON_GPU
struct ThreadOfAWarp {
  using Ints = std::int32_t;
  using Words = std::uint32_t;
  static constexpr int width = 1;
  int lane;
  Words members;

  __device__ static Ints ints(Words x) { return static_cast<Ints>(x); }
  __device__ static Words words(Ints x) { return static_cast<Words>(x); }
  __device__ static Ints load(const Ints* from) { return *from; }
  __device__ static void store(Ints* to, Ints x) { *to = x; }
  __device__ static Ints float_bits(Ints x) { return __float_as_int(static_cast<float>(x)); }
  __device__ static Words gather(const Words* table, Ints i) { return table[i]; }
  __device__ static Ints gather_bytes(const std::uint8_t* table, Ints i) { return table[i]; }
  __device__ static Words quotient(Words a, Words b) { return a / b; }

  __device__ Words ballot(bool vote) const {
#ifdef __CUDA_ARCH__
    return __ballot_sync(members, vote);
#else
    // A wavefront of 64 holds two segments.
    return static_cast<Words>(__ballot(vote) >> (__lane_id() & 32)) & members;
#endif
  }
  __device__ int before_me(Words votes) const { return __popc(votes & ((1U << lane) - 1)); }
  __device__ bool any(Ints x) const { return ballot(x != 0) != 0; }

  __device__ Words refilled(Words state, Words least, const std::uint16_t*& in) const {
    const Words votes = ballot(state < least);
    if (state < least) state = state << 16 | in[before_me(votes)];
    in += __popc(votes);
    return state;
  }
  __device__ Words emptied(Words state, Words limit, Words shift, std::uint16_t*& out) const {
    const bool full = state >> shift >= limit;
    const Words votes = ballot(full);
    out -= __popc(votes);
    if (full) out[before_me(votes)] = static_cast<std::uint16_t>(state);
    return full ? state >> 16 : state;
  }
  /// Runs of one symbol, which would queue at one counter, are added at once.
  __device__ static void count(const Ints* events, Index places, int lanes, Words* counts) {
    Ints last = 0;
    Words times = 0;
    for (Index i = 0; i < places; ++i) {
      const Ints event = events[i * lanes];
      if (event < 0) continue;
      if ((event & 0xfff) != last && times > 0) {
        atomicAdd(counts + last, times);
        times = 0;
      }
      last = event & 0xfff;
      ++times;
    }
    if (times > 0) atomicAdd(counts + last, times);
  }
};
#endif

PINTUCK_HOST_DEVICE inline void LanePass::operator()(Index item) const {
#ifdef PINTUCK_ON_GPU
  const auto lane = static_cast<int>(item % most_lanes);
  if (lane < grid.lanes)
    LaneSweep<ThreadOfAWarp, 1>(*this, item / most_lanes, lane,
                                {lane, ~0U >> (most_lanes - grid.lanes)})
        .run();
#else
  host::run_segment(*this, item);
#endif
}

}  // namespace pintuck::detail::coding
