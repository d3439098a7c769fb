#include "pintuck/codec/entropy/lane_tables.hpp"

#include <algorithm>
#include <array>
#include <numeric>

#include "pintuck/kernels/coding/lanes.hpp"

namespace pintuck::detail::codec {
namespace {

using coding::lane_contexts;
using coding::lane_symbols;
/// Of one table: the counts of its symbols, or their square roots, which is what is stored.
using Row = std::array<std::uint32_t, lane_symbols>;
constexpr std::uint32_t largest_root = 255;

/// Exponential Golomb codes, from each byte's lowest bit up.
class BitWriter {
 public:
  explicit BitWriter(Writer& out) : out_(out) {}
  void bit(bool one) {
    if (used_++ % 8 == 0) out_.byte(0);
    out_.bytes.back() |= static_cast<std::byte>((one ? 1 : 0) << (used_ - 1) % 8);
  }
  void number(std::uint32_t value, int order) {
    const std::uint32_t shifted = value + (1U << order);
    const int length = coding::log2_of(shifted);
    for (int i = order; i <= length; ++i) bit(i == length);
    for (int i = length - 1; i >= 0; --i) bit((shifted >> i & 1) != 0);
  }

 private:
  Writer& out_;
  int used_ = 0;
};

class BitReader {
 public:
  explicit BitReader(Reader& in) : in_(in) {}
  bool bit() {
    if (used_++ % 8 == 0) byte_ = in_.byte();
    return (byte_ >> (used_ - 1) % 8 & 1) != 0;
  }
  std::uint32_t number(int order) {
    int length = order;
    while (!bit()) {
      if (++length > 12) damaged("a number in a table is too long");
    }
    std::uint32_t shifted = 1;
    for (int i = 0; i < length; ++i) shifted = 2 * shifted + (bit() ? 1 : 0);
    return shifted - (1U << order);
  }

 private:
  Reader& in_;
  unsigned byte_ = 0;
  int used_ = 0;
};

/// A root differs from the one before by about a quarter of that.
int order_after(std::uint32_t root) { return coding::log2_of(root / 4 + 1); }

int length_of(const Row& row) {
  return static_cast<int>(
      row.rend() - std::find_if(row.rbegin(), row.rend(), [](std::uint32_t n) { return n > 0; }));
}

/// Of the symbols under their own frequencies, and of those frequencies.
double bits_with_a_table(const Row& counts) {
  double total = 0;
  double bits = 0;
  for (const std::uint32_t n : counts) {
    total += n;
    bits += n > 0 ? 4 - static_cast<double>(n) * std::log2(static_cast<float>(n)) : 0;
  }
  return total > 0 ? bits + total * std::log2(total) + length_of(counts) + 12 : 0;
}

/// A count is known to its square root, so more digits than that has would be wasted.
Row roots_of(const Row& counts) {
  const double most = std::max(*std::max_element(counts.begin(), counts.end()), 1U);
  const double gain = std::min(0.5, largest_root * largest_root / most);
  Row roots{};
  for (int s = 0; s < lane_symbols; ++s) {
    if (counts[s] > 0)
      roots[s] = std::max(1U, static_cast<std::uint32_t>(std::lround(std::sqrt(gain * counts[s]))));
  }
  return roots;
}

Row table_of(const Row& roots) {
  constexpr std::uint32_t whole = 1U << coding::probability_bits;
  const std::uint32_t squares = std::inner_product(roots.begin(), roots.end(), roots.begin(), 0U);
  const auto used =
      static_cast<std::uint32_t>(lane_symbols - std::count(roots.begin(), roots.end(), 0U));
  Row frequencies{};
  for (int s = 0; s < lane_symbols; ++s)
    frequencies[s] = roots[s] > 0 ? 1 + (whole - used) * roots[s] * roots[s] / squares : 0;
  *std::max_element(frequencies.begin(), frequencies.end()) +=
      whole - std::accumulate(frequencies.begin(), frequencies.end(), 0U);
  std::uint32_t start = 0;
  for (std::uint32_t& entry : frequencies)
    entry = entry << 16 | std::exchange(start, start + entry);
  return frequencies;
}

}  // namespace

std::vector<std::uint32_t> write_tables(const std::vector<std::uint32_t>& counts, Writer& out) {
  std::vector<Row> groups;
  std::vector<bool> starts_a_group;
  double bits_of_the_last = 0;
  for (auto first = counts.begin(); first != counts.end(); first += lane_symbols) {
    Row own{};
    std::copy_n(first, lane_symbols, own.begin());
    Row joined = groups.empty() ? Row{} : groups.back();
    std::transform(own.begin(), own.end(), joined.begin(), joined.begin(), std::plus<>());
    const double alone = bits_with_a_table(own);
    const double together = alone > 0 ? bits_with_a_table(joined) : bits_of_the_last;
    starts_a_group.push_back(groups.empty() || bits_of_the_last + alone < together);
    (starts_a_group.back() ? groups.emplace_back() : groups.back()) =
        starts_a_group.back() ? own : joined;
    bits_of_the_last = starts_a_group.back() ? alone : together;
  }

  BitWriter bits(out);
  std::vector<std::uint32_t> tables;
  tables.reserve(counts.size());
  Row table{};
  auto group = groups.begin();
  for (const bool is_new : starts_a_group) {
    bits.bit(is_new);
    if (is_new) {
      const Row roots = roots_of(*group++);
      table = table_of(roots);
      const int length = length_of(roots);
      bits.number(length, 3);
      std::uint32_t before = 0;
      for (int s = 0; s < length; ++s) {
        const std::uint32_t root = roots[s];
        bits.number(root > before ? 2 * (root - before) - 1 : 2 * (before - root),
                    s == 0 ? 5 : order_after(before));
        before = root;
      }
    }
    tables.insert(tables.end(), table.begin(), table.end());
  }
  return tables;
}

std::vector<std::uint32_t> read_tables(Reader& in) {
  BitReader bits(in);
  std::vector<std::uint32_t> tables;
  Row table = table_of({});
  for (int context = 0; context < lane_contexts; ++context) {
    if (bits.bit()) {
      Row roots{};
      const std::uint32_t length = bits.number(3);
      if (length > lane_symbols) damaged("a table has ", length, " symbols");
      std::uint32_t root = 0;
      for (std::uint32_t s = 0; s < length; ++s) {
        const std::uint32_t folded = bits.number(s == 0 ? 5 : order_after(root));
        roots[s] = root = folded % 2 == 1 ? root + (folded + 1) / 2 : root - folded / 2;
        if (root > largest_root) damaged("a frequency is out of range");
      }
      table = table_of(roots);
    }
    tables.insert(tables.end(), table.begin(), table.end());
  }
  return tables;
}

}  // namespace pintuck::detail::codec
