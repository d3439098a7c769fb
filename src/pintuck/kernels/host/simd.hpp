#pragma once

// GCC and Clang vector extensions, which map to SSE, AVX, AVX-512 and NEON alike. Only partial
// vectors use intrinsics, and they have a portable form too.

#include <cstring>
#include <type_traits>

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
