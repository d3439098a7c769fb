#pragma once

// From a block and an absolute goal to bytes, and back. Nothing here knows of other blocks.

#include <array>

#include <variant>

#include "pintuck/codec/block/choices.hpp"
#include "pintuck/codec/block/choose.hpp"
#include "pintuck/codec/stream/bytes.hpp"
#include "pintuck/codec/workspace.hpp"
#include "pintuck/core/error_figure.hpp"
#include "pintuck/prepare/survey.hpp"

namespace pintuck::detail::codec {

/// No block has more entries.
inline constexpr Index largest_block = Index{1} << 24;
/// No block takes more than its values' bytes and this.
inline constexpr Index most_block_overhead = 80;

/// A block's first byte holds its form and two flags. From `kept` on, a form holds another block.
enum class Form : std::uint8_t {
  constant,
  transformed,
  lorenzo,
  packed,
  predicted = 16,
  kept = 32,
  signs,
  logarithm,
  adjusted
};
inline constexpr unsigned has_holes_flag = 4;
inline constexpr unsigned in_double_flag = 8;

/// What is known of how the values were stored before.
struct Precision {
  double epsilon = 0;  ///< of a floating-point type
  double origin = 0;   ///< integers, packed or not, lie at the origin plus multiples of the step
  double step = 0;
  bool has_negative_zeros = true;
  Index width = 8;  ///< in bytes
};

/// With none of the first four, the block is stored without loss.
struct Goal {
  std::optional<double> rmse;
  std::optional<double> max_error;
  std::optional<double> rel_error;
  Extents ranks;
  Options options;  ///< with every value to keep, fills included
  Precision precision;
  Window window;
  double stretch = 1;  ///< of the step that meets the RMSE, which then no longer holds
  bool whole_numbers = false;
  bool zeros_are_gone = false;   ///< an outer layer has made holes of them
  Modes low_rank_modes = {};     ///< where a sample has shown that a learned basis pays
  bool wants_decoded = false;    ///< an outer layer will look at the result
  std::optional<double> origin;  ///< asks for a uniform quantiser that has this value
  /// Taken in place of a search, unless they cannot meet the goal. They are for a block of this
  /// shape, and for these options.
  const Choices* follows = nullptr;

  bool is_lossy() const { return rmse || max_error || rel_error || !ranks.empty(); }
  Effort effort() const { return options.effort; }
  template <class Of>
  const Of* followed() const {
    return follows != nullptr ? std::get_if<Of>(&follows->form) : nullptr;
  }
};

/// One end of a range, as its least value. The upper end is kept as its negative.
struct End {
  double value = HUGE_VAL;
  Index times = 0;
  double next = HUGE_VAL;

  void merge(const End& other);
};

struct BlockSurvey {
  Statistics rest;  ///< of the valid entries that are not kept
  End low, high;
  std::array<Index, coding::most_kept_values> kept_times = {};

  void merge(const BlockSurvey& other);
  /// With the first `n` of the kept values.
  Statistics with_kept(const std::vector<double>& kept, int n) const;
};

struct CodedBlock {
  Bytes bytes;
  EntryErrors errors = {};  ///< of all valid entries
  Extents ranks = {};       ///< of the core, if there is one
  Index moved_low = 0;      ///< entries at the ends of the range that do not come back
  Index moved_high = 0;
  /// What the bytes decode to, if the goal wants that and the coder has had it anyway.
  std::variant<std::monostate, Tensor<float>, Tensor<double>> decoded = {};
  Choices choices = {};

  Index size() const { return static_cast<Index>(bytes.size()); }
};

inline void keep_smaller(std::optional<CodedBlock>& best, std::optional<CodedBlock> other) {
  if (other && (!best || other->size() < best->size())) best = std::move(other);
}

/// A power of two that brings a size near 1.
double scale_for_variation(double size);

/// In these three, a block is dense with the first index fastest, and has no mode of length 1
/// unless that is its only one.
template <class V>
BlockSurvey survey_block(Workspace<V>& work, const Tensor<V>& x,
                         const std::vector<double>& kept = {});
template <class V>
CodedBlock encode_block(Workspaces& spaces, const Tensor<V>& x, const BlockSurvey& survey,
                        const Goal& goal);
template <class V>
void decode_block(Workspaces& spaces, const Bytes& bytes, const Tensor<V>& out);

}  // namespace pintuck::detail::codec
