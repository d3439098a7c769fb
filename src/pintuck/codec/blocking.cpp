#include "pintuck/codec/blocking.hpp"

#include <numeric>

#include "pintuck/codec/block/block.hpp"
#include "pintuck/codec/block/choose.hpp"
#include "pintuck/core/target.hpp"
#include "pintuck/tucker/decompose.hpp"

namespace pintuck::detail::codec {
namespace {

void check_target(const Target& target) {
  for (const auto& [value, name] :
       {std::pair{target.rmse, "RMSE"}, {target.max_error, "largest error"}}) {
    if (value && !(*value >= 0 && std::isfinite(*value)))
      reject("the ", name, " must be 0 or more and finite, got ", *value);
  }
  if (target.psnr && !(*target.psnr > 0 && std::isfinite(*target.psnr)))
    reject("the PSNR must be positive and finite, got ", *target.psnr);
  for (const auto& [value, name] :
       {std::pair{target.tolerance, "tolerance"}, {target.rel_error, "relative error"}}) {
    if (value && !(*value >= 0 && *value < 1))
      reject("the ", name, " must be 0 or more and below 1, got ", *value);
  }
  if (target.ratio && !(*target.ratio >= 1 && std::isfinite(*target.ratio)))
    reject("the ratio must be 1 or more and finite, got ", *target.ratio);
  const auto kinds =
      std::count_if(target_kinds.begin(), target_kinds.end(),
                    [&](const TargetKind& kind) { return (target.*kind.value).has_value(); });
  if (kinds > (target.rel_error && target.max_error ? 2 : 1))
    reject("give one target, not ", in_words(target),
           "; only a relative and a largest error go together");
  if (!target.ranks.empty())
    reject("a coded stream takes no cap on the ranks; give either ranks or an error");
}

Index most_entries(const Extents& shape, const Target& target, const Options& options,
                   Index memory) {
  // A float block that is coded in double holds about a dozen arrays of its size, and each layer
  // around it one or two more.
  const bool has_layers = target.rel_error || options.keep_sum || !options.keep.empty();
  const Index most =
      std::min(target.bounds_the_error() ? of(options.effort).block_entries : largest_block,
               memory / (has_layers ? 192 : 128));
  // An even number of equal blocks keeps two threads busy to the end.
  const Index entries = product(shape);
  return entries <= most
             ? most
             : std::min(most, ceil_div(entries, 2 * ceil_div(entries, 2 * most)) * 17 / 16 + 1);
}

}  // namespace

void check_coded_request(const Extents& shape, const Target& target, const Options& options,
                         bool whole_numbers) {
  const DefaultFloatEnvironment environment;
  Options of_the_method = options;
  of_the_method.block.clear();
  check_shape(shape);
  if (!options.weights.empty())
    reject(
        "a coded stream counts all entries alike; weights need a decomposition, such as an .h5 "
        "archive");
  if (is_scaled(options)) reject("a coded stream takes its scaling from an archive's Request only");
  for (const Index extent : options.block) {
    if (extent < 1) reject("a block's extents must be at least 1, got ", join(options.block, ","));
  }
  if (!target.bounds_the_error()) return check_tucker_request(shape, target, of_the_method);
  of_the_method.keep.clear();
  of_the_method.keep_sum = false;
  check_request(shape, Ranks(1), of_the_method);
  check_target(target);
  if (options.method != Method::automatic || options.hooi_sweeps > 0)
    reject(
        "a coded stream chooses its own bases for an error; a named method or HOOI needs ranks, or "
        "an HDF5 archive");
  if (count(options.keep) > most_values_to_keep)
    reject("at most ", most_values_to_keep, " values can be kept, got ", options.keep.size());
  for (const double value : options.keep) {
    if (!std::isfinite(value)) reject("a value to keep must be finite, got ", value);
  }
  if (whole_numbers && options.keep_sum)
    reject("a kept sum shifts the values, so they cannot stay whole numbers too");
}

Blocking choose_blocking(const Extents& shape, const Modes& layout, const Extents& chunk,
                         const Target& target, const Options& options, Index memory) {
  if (!options.block.empty()) {
    Blocking given{shape, layout,
                   one_for_each(options.block, count(shape), "extents of a block", "modes")};
    for (int k = 0; k < count(shape); ++k) given.tile[k] = std::min(given.tile[k], shape[k]);
    if (product(given.tile) > largest_block)
      reject("a block has at most ", largest_block, " entries, and ", shape_text(given.tile),
             " has more");
    if (given.has_too_many_tiny_blocks())
      reject("blocks of ", shape_text(given.tile), " are too small: beyond ", most_tiny_blocks,
             " blocks, each must have ", entries_in_a_tiny_block, " entries");
    return given;
  }
  const Index most = most_entries(shape, target, options, memory);
  Blocking b{shape, layout, shape};
  const bool inside_chunks =
      !chunk.empty() && saturating_product(chunk) > most && product(shape) > most;
  for (int k = 0; inside_chunks && k < count(shape); ++k) b.tile[k] = std::min(shape[k], chunk[k]);
  // Cuts through the fastest mode shorten every read, and cuts through chunks repeat their
  // decoding.
  const auto claim_to_a_cut = [&](int k) {
    const bool cuts_chunks = !chunk.empty() && b.tile[k] < 2 * chunk[k];
    return b.tile[k] == 1
               ? 0
               : static_cast<double>(b.tile[k]) / (k == layout[0] ? 8 : 1) / (cuts_chunks ? 4 : 1);
  };
  while (product(b.tile) > most) {
    const int k = *std::max_element(layout.rbegin(), layout.rend(), [&](int i, int j) {
      return claim_to_a_cut(i) < claim_to_a_cut(j);
    });
    b.tile[k] =
        ceil_div(shape[k], ceil_div(shape[k], b.tile[k] - std::max<Index>(1, b.tile[k] / 16)));
  }
  // A block that lies in two chunks needs both.
  for (int k = 0; inside_chunks && k < count(shape); ++k) {
    Index divisor = b.tile[k];
    while (chunk[k] < shape[k] && chunk[k] % divisor != 0) --divisor;
    if (3 * divisor >= b.tile[k] && product(b.tile) >= 4 * entries_in_a_tiny_block)
      b.tile[k] = divisor;
  }
  return b;
}

Extents working_order(const Blocking& b, const Extents& chunk) {
  Extents order(b.blocks());
  std::iota(order.begin(), order.end(), 0);
  if (chunk.empty() || saturating_product(chunk) <= product(b.tile)) return order;
  Extents chunks(order.size(), 0);
  for (const Index block : order) {
    const Box box = b.box(block);
    for (auto k = b.layout.rbegin(); k != b.layout.rend(); ++k)
      chunks[block] =
          chunks[block] * ceil_div(b.shape[*k], chunk[*k]) + box.offsets[*k] / chunk[*k];
  }
  std::stable_sort(order.begin(), order.end(),
                   [&](Index i, Index j) { return chunks[i] < chunks[j]; });
  return order;
}

Index most_bytes(const Blocking& blocking, Index bytes_of_a_value) {
  constexpr Index for_a_run = 32;
  constexpr Index for_a_mode = 24;
  constexpr Index for_the_rest_of_the_directory = 300;
  return product(blocking.shape) * bytes_of_a_value +
         blocking.blocks() * (most_block_overhead + for_a_run) +
         for_a_mode * count(blocking.shape) + for_the_rest_of_the_directory;
}

}  // namespace pintuck::detail::codec
