#pragma once

// What a search has chosen for a block. It lies on the host, so that it outlives every device.

#include "pintuck/codec/block/lorenzo.hpp"
#include "pintuck/codec/block/transform.hpp"
#include "pintuck/codec/entropy/predictor.hpp"

namespace pintuck::detail::codec {

struct PredictedChoices {
  coding::LaneGrid grid;
  Predictor predictor;
};

struct ChosenBasis {
  Kind kind;
  Index rank;         ///< of cosines, or of a learned basis
  Bytes factor = {};  ///< of a learned basis, as the stream has it
};

struct TransformedChoices {
  std::vector<ChosenBasis> bases;
  Modes low_rank_modes;
  double step;        ///< of the core, over the goal's error
  bool is_confirmed;  ///< a second array has judged the fixed bases
};

struct Choices {
  /// Nothing for a constant or for exact values.
  std::variant<std::monostate, PredictedChoices, Lorenzo, TransformedChoices> form = {};
  std::optional<Lorenzo> holes = {};
  bool keeps_by_origin = false;  ///< the one kept value is the quantiser's origin, and has no mask

  bool has_a_form() const { return form.index() > 0; }
};

}  // namespace pintuck::detail::codec
