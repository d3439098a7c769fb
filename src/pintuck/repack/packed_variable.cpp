#include "pintuck/repack/packed_variable.hpp"

#include "pintuck/formats/dataset.hpp"
#include "pintuck/formats/hdf5/hdf5.hpp"
#include "pintuck/formats/text.hpp"

namespace pintuck::detail {

PackedVariable::PackedVariable(const StoredFile& file, const StoredVariable& variable) {
  DatasetInfo info;
  info.variable = variable.path;
  const ScalarType type = info.type.stored = variable.type.value();
  const Decoding decoding(info, variable.attribute, file.attribute, variable.fill);
  notes = info.notes;
  scale = info.type.scale;
  offset = info.type.offset;
  ValueType numbers = ValueType::of(type);
  if (type.kind == 'i' && lowercase(variable.attribute("_Unsigned").text) == "true")
    numbers.stored.kind = 'u';
  for (const double fill : decoding.fills()) {
    if (!numbers.is_special(fill)) numbers.fills.push_back(fill);
  }
  ValidRange range = decoding.stored_range();
  if (type.kind != 'f' && scale != 0) {
    // Packed integers may have their range in the data's units.
    const auto [low, high] = std::minmax(
        {(info.type.range.low - offset) / scale, (info.type.range.high - offset) / scale});
    range = {std::max(std::ceil(range.low), std::ceil(low - 1e-6)),
             std::min(std::floor(range.high), std::floor(high + 1e-6))};
  }
  if (range.low <= range.high) numbers.range = range;
  format.set_value_type(numbers);
}

Statistics PackedVariable::unpacked(const Statistics& stored) const {
  if (stored.valid == 0) return stored;
  const auto [low, high] = std::minmax({stored.low * scale + offset, stored.high * scale + offset});
  return {stored.valid, low, high, stored.mean * scale + offset,
          stored.deviation * std::abs(scale)};
}

Target PackedVariable::in_stored_numbers(const Target& target, const Statistics& stored) const {
  const Statistics valid = unpacked(stored);
  if (target.tolerance || target.psnr || target.rmse)
    return Rmse(valid.valid > 0
                    ? ErrorFigure::allowed_rmse(target, valid.rms(), valid.half_range()) / unit()
                    : 0);
  Target own = target;
  if (own.max_error) *own.max_error /= unit();
  return own;
}

void PackedVariable::publish(const codec::Differences& found, Repacked& result) const {
  result.coded = true;
  result.rmse = found.errors.rmse * std::abs(scale);
  result.max_error = found.errors.largest * std::abs(scale);
  result.bias = found.errors.bias * scale;
  result.relative_error = result.rmse > 0 ? result.rmse / unpacked(found.original).rms() : 0;
}

void on_variable(const char* action, const StoredFile& file, const StoredVariable& v,
                 const std::function<void()>& work) {
  hdf5::on_file(text(action, " '", v.path, "' of").c_str(), file.path, work);
}

}  // namespace pintuck::detail
