#include "pintuck/repack/packed_variable.hpp"

#include "pintuck/codec/block/block.hpp"
#include "pintuck/codec/chunk_values.hpp"
#include "pintuck/formats/dataset.hpp"
#include "pintuck/formats/hdf5/hdf5.hpp"
#include "pintuck/formats/text.hpp"

namespace pintuck::detail {

PackedVariable::PackedVariable(const StoredFile& file, const StoredVariable& variable) {
  DatasetInfo info;
  info.variable = variable.path;
  const ScalarType type = info.type = variable.type.value();
  const Decoding decoding(info, variable.attribute, file.attribute, variable.fill);
  notes = info.notes;
  scale = info.packing_scale;
  offset = info.packing_offset;
  format.float32 = type.is_narrow_float();
  format.big_endian = type.swapped == is_little_endian();
  format.integer_bytes = type.kind == 'f' ? 0 : type.bytes;
  format.is_unsigned =
      type.kind == 'u' ||
      (type.kind == 'i' && lowercase(variable.attribute("_Unsigned").text) == "true");
  for (const double fill : decoding.fills()) {
    if (!format.is_special(fill)) format.fills.push_back(fill);
  }
  ValidRange range = decoding.stored_range();
  if (type.kind != 'f' && scale != 0) {
    // Packed integers may have their range in the data's units.
    const auto [low, high] =
        std::minmax({(info.range.low - offset) / scale, (info.range.high - offset) / scale});
    range = {std::max(std::ceil(range.low), std::ceil(low - 1e-6)),
             std::min(std::floor(range.high), std::floor(high + 1e-6))};
  }
  if (range.low <= range.high) std::tie(format.low, format.high) = std::pair(range.low, range.high);
}

Statistics PackedVariable::unpacked(const Statistics& stored) const {
  if (stored.valid == 0) return stored;
  const auto [low, high] = std::minmax({stored.low * scale + offset, stored.high * scale + offset});
  return {stored.valid, low, high, stored.mean * scale + offset,
          stored.deviation * std::abs(scale)};
}

Differences Differences::between(const ChunkFormat& format, const std::byte* before,
                                 const std::byte* after, Index n) {
  constexpr Index stretch = 2048;
  const int width = format.width();
  const Target& target = format.target;
  const std::vector<double>& kept = format.options.keep;
  const double absolute = target.max_error.value_or(target.rel_error ? 0 : HUGE_VAL);
  const double relative = target.rel_error.value_or(0);
  Differences all;
  std::vector<double> x(stretch);
  std::vector<double> y(stretch);
  for (Index first = 0; first < n; first += stretch) {
    const Index length = std::min(stretch, n - first);
    codec::load_values(format, before + first * width, length, x.data());
    codec::load_values(format, after + first * width, length, y.data());
    Accumulator values;
    double largest = 0;
    Index valid = 0;
    for (Index i = 0; i < length; ++i) {
      const Index at = (first + i) * width;
      if (format.is_special(x[i]) || format.is_special(y[i])) {
        all.changed_fills += std::memcmp(before + at, after + at, width) != 0 ? 1 : 0;
        continue;
      }
      const double error = y[i] - x[i];
      values.add(x[i]);
      all.low = std::min(all.low, y[i]);
      all.high = std::max(all.high, y[i]);
      all.outside += std::abs(error) > std::max(absolute, relative * std::abs(x[i])) ? 1 : 0;
      all.changed_fills +=
          error != 0 && std::find(kept.begin(), kept.end(), x[i]) != kept.end() ? 1 : 0;
      largest = std::max(largest, std::abs(y[valid++] = error));
    }
    const double scale = codec::scale_for_variation(largest);
    double squares = 0;
    double sum = 0;
    for (Index i = 0; i < valid; ++i) {
      squares += (y[i] * scale) * (y[i] * scale);
      sum += y[i] * scale;
    }
    if (valid > 0)
      all.merge(
          {EntryErrors::of_sums(valid, squares, largest * scale, sum, scale), values.result()});
  }
  return all;
}

void Differences::merge(const Differences& other) {
  errors.merge(other.errors);
  original.merge(other.original);
  low = std::min(low, other.low);
  high = std::max(high, other.high);
  changed_fills += other.changed_fills;
  outside += other.outside;
}

void Differences::publish(const PackedVariable& variable, Repacked& result) const {
  result.coded = true;
  result.rmse = errors.rmse * std::abs(variable.scale);
  result.max_error = errors.largest * std::abs(variable.scale);
  result.bias = errors.bias * variable.scale;
  result.relative_error = result.rmse > 0 ? result.rmse / variable.unpacked(original).rms() : 0;
}

void on_variable(const char* action, const StoredFile& file, const StoredVariable& v,
                 const std::function<void()>& work) {
  hdf5::on_file(text(action, " '", v.path, "' of").c_str(), file.path, work);
}

}  // namespace pintuck::detail
