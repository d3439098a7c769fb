#pragma once

// GCC and Clang vector extensions, which map to SSE, AVX, AVX-512 and NEON alike. Only partial
// vectors use intrinsics, and they have a portable form too.

#include <cstring>
#include <type_traits>
#include <utility>

#if defined(__AVX2__)
#include <immintrin.h>
#endif

namespace pintuck::detail::host {

#if defined(__AVX512F__)
inline constexpr int vector_bytes = 64;
#elif defined(__AVX__)
inline constexpr int vector_bytes = 32;
#else
inline constexpr int vector_bytes = 16;
#endif

#if defined(__AVX512F__) || defined(__aarch64__)
inline constexpr int vector_registers = 32;
#else
inline constexpr int vector_registers = 16;
#endif

template <class T>
struct Simd {
  // NOLINTNEXTLINE(modernize-use-using): GCC drops the attribute from a dependent alias
  typedef T Vector __attribute__((vector_size(vector_bytes)));
  static constexpr int lanes = vector_bytes / sizeof(T);

  static Vector load(const T* from) {
    Vector v;
    std::memcpy(&v, from, sizeof v);
    return v;
  }
  template <class Narrow>
  static Vector load_widened(const Narrow* from) {
    // NOLINTNEXTLINE(modernize-use-using): as above
    typedef Narrow Part __attribute__((vector_size(lanes * sizeof(Narrow))));
    Part part;
    std::memcpy(&part, from, sizeof part);
    return __builtin_convertvector(part, Vector);
  }
  static void store(T* to, Vector v) { std::memcpy(to, &v, sizeof v); }

  static void add_to_doubles(double* to, Vector v) {
    // NOLINTNEXTLINE(modernize-use-using): as above
    typedef double Wide __attribute__((vector_size(lanes * sizeof(double))));
    Wide sum;
    std::memcpy(&sum, to, sizeof sum);
    sum += __builtin_convertvector(v, Wide);
    std::memcpy(to, &sum, sizeof sum);
  }

  /// The lanes of a and b in turns, from the lane `First` on.
  template <int First, int... Lane>
  static Vector zip(Vector a, Vector b, std::integer_sequence<int, Lane...> /*lanes*/) {
#if defined(__clang__)
    return __builtin_shufflevector(a, b, (First + Lane / 2 + Lane % 2 * lanes)...);
#else
    return __builtin_shuffle(a, b, decltype(a < b){(First + Lane / 2 + Lane % 2 * lanes)...});
#endif
  }
  template <int First>
  static Vector zip(Vector a, Vector b) {
    return zip<First>(a, b, std::make_integer_sequence<int, lanes>());
  }
  static T sum(Vector v) {
#pragma GCC unroll 4
    for (int n = lanes; n > 1; n /= 2) v = zip<0>(v, v) + zip<lanes / 2>(v, v);
    return v[0];
  }

  struct Square {
    Vector rows[lanes];  // NOLINT(modernize-avoid-c-arrays): std::array drops the attribute

    void transpose() {
#pragma GCC unroll 4
      for (int n = lanes; n > 1; n /= 2) {
        const Square old = *this;
#pragma GCC unroll 8
        for (int i = 0; i < lanes / 2; ++i) {
          rows[2 * i] = zip<0>(old.rows[i], old.rows[i + lanes / 2]);
          rows[2 * i + 1] = zip<lanes / 2>(old.rows[i], old.rows[i + lanes / 2]);
        }
      }
    }
  };

  /// Keeps GCC from loading a vector again for each of its uses. It is taken by value: on an
  /// array's element, the constraint would make GCC store the array too.
  static Vector held_in_register(Vector v) {
#if defined(__x86_64__)
    asm("" : "+v"(v));
#endif
    return v;
  }

  /// Stores fewer than all lanes. AVX2 has a masked store, but it takes 20 cycles on AMD.
  template <int Piece = lanes / 2>
  static void store_in_pieces(T* to, Vector v, int n, int done = 0) {
    if ((n & Piece) != 0) {
      std::memcpy(to + done, reinterpret_cast<const T*>(&v) + done, Piece * sizeof(T));
      done += Piece;
    }
    if constexpr (Piece > 1) store_in_pieces<Piece / 2>(to, v, n, done);
  }

  /// Loads and stores the first n lanes without touching the memory of the others.
  class Partial {
    static constexpr bool wide = std::is_same_v<T, double>;

   public:
    // NOLINTBEGIN(portability-simd-intrinsics)
#if defined(__AVX512F__)
    explicit Partial(int n) : mask_((1U << n) - 1) {}
    Vector load(const T* from) const {
      if constexpr (wide) return _mm512_maskz_loadu_pd(mask_, from);
      if constexpr (!wide) return _mm512_maskz_loadu_ps(mask_, from);
    }
    void store(T* to, Vector v) const {
      if constexpr (wide) _mm512_mask_storeu_pd(to, mask_, v);
      if constexpr (!wide) _mm512_mask_storeu_ps(to, mask_, v);
    }

   private:
    unsigned mask_;
#elif defined(__AVX2__)
    explicit Partial(int n)
        : mask_(_mm256_cmpgt_epi32(_mm256_set1_epi32(wide ? 2 * n : n),
                                   _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7))),
          n_(n) {}
    Vector load(const T* from) const {
      if constexpr (wide) return _mm256_maskload_pd(from, mask_);
      if constexpr (!wide) return _mm256_maskload_ps(from, mask_);
    }
    void store(T* to, Vector v) const { store_in_pieces(to, v, n_); }

   private:
    __m256i mask_;
    int n_;
#else
    explicit Partial(int n) : n_(n) {}
    Vector load(const T* from) const {
      Vector v{};
      for (int i = 0; i < lanes; ++i) v[i] = i < n_ ? from[i] : T{0};
      return v;
    }
    void store(T* to, Vector v) const { store_in_pieces(to, v, n_); }

   private:
    int n_;
#endif
    // NOLINTEND(portability-simd-intrinsics)
  };
};

}  // namespace pintuck::detail::host
