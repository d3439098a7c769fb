// The lane coder in vectors. GCC's extensions serve every processor, and x86 has faster ways to
// gather and to share the stream.

#include <array>

#ifdef __AVX2__
#include <immintrin.h>
#endif

#include "pintuck/kernels/coding/lane_sweep.hpp"

namespace pintuck::detail::host {
namespace {

using coding::lane_contexts;
using coding::lane_symbols;

template <class Lane, int Width>
struct VectorOf {
  // NOLINTNEXTLINE(modernize-use-using): GCC drops the attribute from a dependent alias
  typedef Lane Type __attribute__((vector_size(4 * Width)));
};

template <int Width>
struct PlainVectors {
  using Ints = typename VectorOf<std::int32_t, Width>::Type;
  using Words = typename VectorOf<std::uint32_t, Width>::Type;
  using Floats = typename VectorOf<float, Width>::Type;
  static constexpr int width = Width;

  static Ints ints(Words x) { return reinterpret_cast<Ints>(x); }
  static Words words(Ints x) { return reinterpret_cast<Words>(x); }
  static Floats floats(Ints x) { return __builtin_convertvector(x, Floats); }
  static Ints load(const std::int32_t* from) {
    Ints x;
    std::memcpy(&x, from, sizeof x);
    return x;
  }
  static void store(std::int32_t* to, Ints x) { std::memcpy(to, &x, sizeof x); }
  static Ints float_bits(Ints x) { return reinterpret_cast<Ints>(floats(x)); }
  /// The quotient is below 2^19, so that of floats is off by at most one.
  static Words quotient(Words a, Words b) {
    const Words about = words(__builtin_convertvector(floats(ints(a)) / floats(ints(b)), Ints));
    const Ints rest = ints(a - about * b);
    return rest < 0 ? about - 1 : rest >= ints(b) ? about + 1 : about;
  }

  static Words gather(const std::uint32_t* table, Ints i) {
    Words x{};
    for (int lane = 0; lane < Width; ++lane) x[lane] = table[i[lane]];
    return x;
  }
  static Ints gather_bytes(const std::uint8_t* table, Ints i) {
    Ints x{};
    for (int lane = 0; lane < Width; ++lane) x[lane] = table[i[lane]];
    return x;
  }
  static bool any(Ints x) {
    std::int32_t all = 0;
    for (int lane = 0; lane < Width; ++lane) all |= x[lane];
    return all != 0;
  }
  /// The states below `least` take consecutive words.
  static Words refilled(Words state, std::uint32_t least, const std::uint16_t*& in) {
    Words next{};
    for (int lane = 0; lane < Width; ++lane) {
      next[lane] = *in;
      in += state[lane] < least ? 1 : 0;
    }
    return state < least ? state << 16 | next : state;
  }
  /// The states that reach `limit` << `shift` give up a word. A vector's room is free before `out`.
  static Words emptied(Words state, Words limit, Words shift, std::uint16_t*& out) {
    const Ints full = state >> shift >= limit;
    for (int lane = Width - 1; lane >= 0; --lane) {
      out[-1] = static_cast<std::uint16_t>(state[lane]);
      out += full[lane];
    }
    return full != 0 ? state >> 16 : state;
  }

  static void count(const std::int32_t* events, Index places, int lanes, std::uint32_t* counts) {
    // Four tallies, so that a run of one symbol does not wait for itself.
    constexpr std::uint32_t kinds = lane_contexts * lane_symbols;
    std::array<std::uint32_t, std::size_t{4} * kinds + 16> tallies{};
    for (Index i = 0; i < places * lanes; i += 4) {
      for (std::uint32_t k = 0; k < 4; ++k)
        ++tallies[k * (kinds + 4) + (events[i + k] & (kinds - 1))];
    }
    // Inactive lanes have counted as the last kind, whose context no entry has.
    for (std::uint32_t i = 0; i < kinds - 1; ++i) {
      std::uint32_t sum = 0;
      for (std::uint32_t k = 0; k < 4; ++k) sum += tallies[k * (kinds + 4) + i];
      if (sum > 0) __atomic_fetch_add(counts + i, sum, __ATOMIC_RELAXED);
    }
  }
};

// NOLINTBEGIN(portability-simd-intrinsics)
#ifdef __AVX2__
/// For each set of eight lanes, a byte for each lane: the word it takes, and the lane a word is of.
struct LaneShuffles {
  std::array<std::uint64_t, 256> spread{};
  std::array<std::uint64_t, 256> pack{};

  constexpr LaneShuffles() {
    for (unsigned set = 0; set < 256; ++set) {
      std::uint64_t taken = 0;
      for (std::uint64_t lane = 0; lane < 8; ++lane) {
        if ((set >> lane & 1) == 0) continue;
        spread[set] |= taken << (8 * lane);
        pack[set] |= lane << (8 * (8 - __builtin_popcount(set) + taken++));
      }
    }
  }
};
constexpr LaneShuffles lane_shuffles;

struct Avx2Vectors : PlainVectors<8> {
  template <class Vector>
  static __m256i raw(Vector x) {
    return reinterpret_cast<__m256i>(x);
  }
  static int set_of(Ints x) { return _mm256_movemask_ps(reinterpret_cast<__m256>(x)); }
  static __m256i shuffled(__m256i x, std::uint64_t order) {
    return _mm256_permutevar8x32_epi32(
        x, _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(static_cast<std::int64_t>(order))));
  }

  /// Not the intrinsic, whose indices may land in register 4, which qemu 7.2 takes for no index.
  template <int Bytes>
  static Ints gather_by(const void* table, Ints i) {
    using Table =
        std::array<char, std::size_t{Bytes} * (lane_contexts << coding::probability_bits)>;
    Ints x{}, all = Ints{} - 1;
    asm("vpgatherdd %1, (%2, %3, %c4), %0"
        : "+&x"(x), "+&x"(all)
        : "r"(table), "x"(i), "n"(Bytes), "m"(*static_cast<const Table*>(table))
        : "xmm4");
    return x;
  }
  static Words gather(const std::uint32_t* table, Ints i) { return words(gather_by<4>(table, i)); }
  static Ints gather_bytes(const std::uint8_t* table, Ints i) { return gather_by<1>(table, i); }
  static bool any(Ints x) { return _mm256_testz_si256(raw(x), raw(x)) == 0; }
  static Words refilled(Words state, std::uint32_t least, const std::uint16_t*& in) {
    const Ints low = state < least;
    const int set = set_of(low);
    const __m256i next =
        _mm256_cvtepu16_epi32(_mm_loadu_si128(reinterpret_cast<const __m128i*>(in)));
    in += __builtin_popcount(set);
    return low != 0
               ? state << 16 | reinterpret_cast<Words>(shuffled(next, lane_shuffles.spread[set]))
               : state;
  }
  static Words emptied(Words state, Words limit, Words shift, std::uint16_t*& out) {
    const Ints full = state >> shift >= limit;
    const int set = set_of(full);
    const __m256i low = shuffled(raw(state & 0xffff), lane_shuffles.pack[set]);
    _mm_storeu_si128(
        reinterpret_cast<__m128i*>(out - width),
        _mm_packus_epi32(_mm256_castsi256_si128(low), _mm256_extracti128_si256(low, 1)));
    out -= __builtin_popcount(set);
    return full != 0 ? state >> 16 : state;
  }
};
using EightLanes = Avx2Vectors;
#else
using EightLanes = PlainVectors<4>;
#endif

#if defined(__AVX512BW__) && defined(__AVX512VL__)
struct Avx512Vectors : PlainVectors<16> {
  static constexpr __mmask16 all = 0xffff;
  template <class Vector>
  static __m512i raw(Vector x) {
    return reinterpret_cast<__m512i>(x);
  }

  static Words gather(const std::uint32_t* table, Ints i) {
    return reinterpret_cast<Words>(_mm512_mask_i32gather_epi32(raw(Ints{}), all, raw(i), table, 4));
  }
  static Ints gather_bytes(const std::uint8_t* table, Ints i) {
    return reinterpret_cast<Ints>(_mm512_mask_i32gather_epi32(raw(Ints{}), all, raw(i), table, 1));
  }
  static bool any(Ints x) { return _mm512_test_epi32_mask(raw(x), raw(x)) != 0; }
  static Words refilled(Words state, std::uint32_t least, const std::uint16_t*& in) {
    const __mmask16 low = _mm512_cmplt_epu32_mask(raw(state), raw(Words{} + least));
    const __m512i next =
        _mm512_maskz_cvtepu16_epi32(all, _mm256_loadu_si256(reinterpret_cast<const __m256i*>(in)));
    in += __builtin_popcount(low);
    return reinterpret_cast<Words>(_mm512_mask_or_epi32(raw(state), low, raw(state << 16),
                                                        _mm512_maskz_expand_epi32(low, next)));
  }
  static Words emptied(Words state, Words limit, Words shift, std::uint16_t*& out) {
    const __mmask16 full = _mm512_cmpge_epu32_mask(raw(state >> shift), raw(limit));
    const int n = __builtin_popcount(full);
    out -= n;
    _mm256_mask_storeu_epi16(
        out, static_cast<__mmask16>((1U << n) - 1),
        _mm512_maskz_cvtepi32_epi16(all, _mm512_maskz_compress_epi32(full, raw(state))));
    return reinterpret_cast<Words>(_mm512_mask_srli_epi32(raw(state), full, raw(state), 16));
  }
};
using SixteenLanes = Avx512Vectors;
#else
using SixteenLanes = EightLanes;
#endif
// NOLINTEND(portability-simd-intrinsics)

template <class M, int Lanes>
[[gnu::flatten]] void sweep_lanes(const coding::LanePass& pass, Index segment) {
  coding::LaneSweep<M, Lanes / M::width>(pass, segment, 0, {}).run();
}

}  // namespace

void run_segment(const coding::LanePass& pass, Index segment) {
  if (pass.grid.lanes == 8) return sweep_lanes<EightLanes, 8>(pass, segment);
  if (pass.grid.lanes == 16) return sweep_lanes<SixteenLanes, 16>(pass, segment);
  sweep_lanes<SixteenLanes, 32>(pass, segment);
}

}  // namespace pintuck::detail::host
