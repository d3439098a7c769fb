#pragma once

#include "pintuck/kernels/coding/items.hpp"

namespace pintuck::detail::host {

inline constexpr int square_side = 8;

#ifdef __clang__
#define PINTUCK_SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define PINTUCK_SHUFFLE(a, b, ...) __builtin_shuffle(a, b, Row{__VA_ARGS__})
#endif

/// Turns over a square of 32-bit entries. `from(i)` and `to(i)` are the addresses of its rows.
template <class From, class To>
void transpose_square(const From& from, const To& to) {
  using Row = std::int32_t __attribute__((vector_size(4 * square_side)));
  Row a[square_side], b[square_side];  // NOLINT(modernize-avoid-c-arrays): keeps the attribute
  PINTUCK_UNROLL_ALL
  for (int i = 0; i < square_side; ++i) std::memcpy(&a[i], from(i), sizeof(Row));
  // Entries, pairs and then halves change places, since each of these takes one instruction.
  PINTUCK_UNROLL_ALL
  for (int i = 0; i < square_side; i += 2) {
    b[i] = PINTUCK_SHUFFLE(a[i], a[i + 1], 0, 8, 1, 9, 4, 12, 5, 13);
    b[i + 1] = PINTUCK_SHUFFLE(a[i], a[i + 1], 2, 10, 3, 11, 6, 14, 7, 15);
  }
  PINTUCK_UNROLL_ALL
  for (int i = 0; i < square_side; i += 2) {
    const int j = i / 4 * 4 + i / 2 % 2;
    a[i] = PINTUCK_SHUFFLE(b[j], b[j + 2], 0, 1, 8, 9, 4, 5, 12, 13);
    a[i + 1] = PINTUCK_SHUFFLE(b[j], b[j + 2], 2, 3, 10, 11, 6, 7, 14, 15);
  }
  PINTUCK_UNROLL_ALL
  for (int i = 0; i < square_side / 2; ++i) {
    b[i] = PINTUCK_SHUFFLE(a[i], a[i + 4], 0, 1, 2, 3, 8, 9, 10, 11);
    b[i + 4] = PINTUCK_SHUFFLE(a[i], a[i + 4], 4, 5, 6, 7, 12, 13, 14, 15);
  }
  PINTUCK_UNROLL_ALL
  for (int i = 0; i < square_side; ++i) std::memcpy(to(i), &b[i], sizeof(Row));
}

#undef PINTUCK_SHUFFLE

}  // namespace pintuck::detail::host
