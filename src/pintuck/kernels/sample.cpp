#include "pintuck/kernels/sample.hpp"

#include <algorithm>

#include "pintuck/core/error.hpp"
#include "pintuck/kernels/random.hpp"

namespace pintuck::detail {

Index uniform_below(RandomStream stream, Index counter, Index bound) {
  const __uint128_t bits = random_bits(stream, counter).first;
  return static_cast<Index>((bits * static_cast<std::uint64_t>(bound)) >> 64);
}

Extents sample_without_replacement(RandomStream stream, Index population, Index size) {
  if (size < 0 || size > population) reject("cannot draw ", size, " of ", population, " indices");
  constexpr Index vacant = -1;
  int table_bits = 1;
  while ((Index{1} << table_bits) < 2 * size) ++table_bits;
  Extents table(Index{1} << table_bits, vacant);
  const auto insert = [&](Index value) {
    constexpr std::uint64_t golden_ratio = 0x9e3779b97f4a7c15;
    std::size_t slot = (static_cast<std::uint64_t>(value) * golden_ratio) >> (64 - table_bits);
    while (table[slot] != vacant && table[slot] != value) slot = (slot + 1) & (table.size() - 1);
    return std::exchange(table[slot], value) == vacant;
  };

  // Floyd's algorithm.
  Extents sample;
  sample.reserve(size);
  for (Index top = population - size; top < population; ++top) {
    Index value = uniform_below(stream, count(sample), top + 1);
    if (!insert(value)) insert(value = top);
    sample.push_back(value);
  }
  std::sort(sample.begin(), sample.end());
  return sample;
}

Extents stratified_sample(RandomStream stream, Index population, Index size) {
  if (size < 1 || size > population) reject("cannot draw ", size, " of ", population, " indices");
  Extents sample(size);
  const Index shortest = population / size;
  RandomBits bits{};
  for (Index i = 0, start = 0, excess = 0; i < size; ++i) {
    excess += population - shortest * size;
    const Index length = shortest + (excess >= size ? 1 : 0);
    if (excess >= size) excess -= size;
    if (i % 2 == 0) bits = random_bits(stream, i / 2);
    const __uint128_t share = i % 2 == 0 ? bits.first : bits.second;
    sample[i] = start + static_cast<Index>((share * static_cast<std::uint64_t>(length)) >> 64);
    start += length;
  }
  return sample;
}

}  // namespace pintuck::detail
