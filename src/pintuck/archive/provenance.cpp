#include "pintuck/archive/provenance.hpp"

#include <algorithm>

#include "pintuck/kernels/host_block.hpp"

namespace pintuck::detail {

Provenance Provenance::of(const DatasetInfo& info, bool is_raw) {
  Provenance from;
  from.type = info.type;
  from.variable = info.variable;
  from.metadata = info.metadata;
  from.attachments = info.attachments;
  from.raw_first_index_fastest =
      is_raw && (info.type.is_kept ? info.layout != last_fastest(count(info.shape))
                                   : info.layout == all_modes(count(info.shape)));
  from.input_bytes = info.stored_bytes;
  return from;
}

OutputRounding Provenance::rounding(const Extents& shape) const {
  return {type.in_floats, std::isfinite(type.range.low) || std::isfinite(type.range.high),
          scaling ? std::optional(amplification) : std::nullopt, entries_in(shape)};
}

void Provenance::restore(double* values, const Box& box, const Modes& layout,
                         const Selection& selection) const {
  double* const end = values + box.size();
  if (scaling) {
    const Slice& slice = selection[scaling->mode];
    for_each_in_slices(box, layout, scaling->mode, [&](Index i, Index at) {
      const Index original = slice.start + i * slice.step;
      values[at] = values[at] * scaling->scale[original] - scaling->shift[original];
    });
  }
  // The true value lies in the range, so this only lowers the error.
  std::transform(values, end, values, [inside = type.range.within(type.in_floats)](double x) {
    return std::min(std::max(x, inside.low), inside.high);
  });
  if (type.in_floats)
    std::transform(values, end, values, [](double x) { return static_cast<float>(x); });
}

}  // namespace pintuck::detail
