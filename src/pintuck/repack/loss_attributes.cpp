#include "pintuck/repack/loss_attributes.hpp"

#include <ctime>
#include <filesystem>

#include "pintuck/core/target.hpp"
#include "pintuck/formats/text.hpp"

namespace pintuck::detail {
namespace {

using hdf5::Handle;

constexpr const char* in_the_history = "pintuck repack ";
constexpr std::array<std::pair<const char*, double Repacked::*>, 4> figures{
    {{"pintuck_rmse", &Repacked::rmse},
     {"pintuck_max_error", &Repacked::max_error},
     {"pintuck_relative_error", &Repacked::relative_error},
     {"pintuck_bias", &Repacked::bias}}};

void remove_attribute(hid_t object, const char* name) {
  if (hdf5::has_attribute(object, name)) hdf5::check(H5Adelete(object, name));
}

void mend_range(hid_t dataset, const char* name, const PackedVariable& packed,
                const std::vector<double>& stored) {
  if (hdf5::numbers_attribute<double>(dataset, name).size() != stored.size() ||
      std::isinf(stored[0]))
    return;
  const Handle attribute(H5Aopen(dataset, name, H5P_DEFAULT));
  std::vector<double> values = stored;
  // CF has it unpacked, and then it is of a real type.
  if (H5Tget_class(Handle(H5Aget_type(attribute))) == H5T_FLOAT) {
    for (double& value : values) value = value * packed.scale + packed.offset;
    std::sort(values.begin(), values.end());
  }
  hdf5::check(H5Awrite(attribute, H5T_NATIVE_DOUBLE, values.data()));
}

}  // namespace

void replace_text(hid_t object, const char* name, const std::string& value) {
  remove_attribute(object, name);
  const Handle type(H5Tcopy(H5T_C_S1));
  hdf5::check(H5Tset_size(type, value.size()));
  hdf5::write_attribute(object, name, type, value.data());
}

void write_loss_attributes(hid_t dataset, const Repacked& result, const PackedVariable& packed,
                           const codec::Differences& found) {
  if (found.errors.largest > 0) {
    for (const std::string& name : hdf5::attribute_names(dataset, H5_INDEX_NAME)) {
      if (name.rfind("_Quantize", 0) == 0 || name.rfind("quantization", 0) == 0 ||
          name == "least_significant_digit")
        remove_attribute(dataset, name.c_str());
    }
    mend_range(dataset, "actual_range", packed, {found.low, found.high});
    mend_range(dataset, "actual_min", packed, {packed.scale < 0 ? found.high : found.low});
    mend_range(dataset, "actual_max", packed, {packed.scale < 0 ? found.low : found.high});
  }
  replace_text(dataset, "pintuck_target", result.target);
  for (const auto& [name, figure] : figures) {
    remove_attribute(dataset, name);
    hdf5::write_attribute(dataset, name, H5T_NATIVE_DOUBLE, &(result.*figure), 1);
  }
}

Repacked described(const StoredVariable& v) {
  Repacked result{v.path, v.shape, saturating_product({v.entries(), v.width}), v.stored_bytes};
  result.target = v.attribute("pintuck_target").text;
  if (result.target.empty() && !v.pintuck_parameters.empty()) {
    const ChunkFormat format =
        ChunkFormat::of(v.pintuck_parameters.data(), v.pintuck_parameters.size());
    result.target = to_string(Coding{format.target, format.options});
  }
  result.coded = !result.target.empty();
  for (const auto& [name, figure] : figures) {
    if (!result.coded) break;
    const std::vector<double> values = v.attribute(name).values;
    result.*figure = values.empty() ? NAN : values[0];
  }
  return result;
}

void add_to_the_history(hid_t file, const std::string& input, const std::string& what) {
  const std::string before = hdf5::text_attribute(file, "history");
  // What is not one text cannot take a line, and must not be lost.
  const bool is_taken = before.empty() && hdf5::has_attribute(file, "history") &&
                        H5Sget_simple_extent_npoints(Handle(
                            H5Aget_space(Handle(H5Aopen(file, "history", H5P_DEFAULT))))) > 0 &&
                        H5Aget_storage_size(Handle(H5Aopen(file, "history", H5P_DEFAULT))) > 1;
  const std::time_t now = std::time(nullptr);
  std::tm utc{};
  std::array<char, 32> date{};
  std::strftime(date.data(), date.size(), "%FT%TZ", gmtime_r(&now, &utc));
  replace_text(
      file, is_taken ? "pintuck_history" : "history",
      text(before, before.empty() || before.back() == '\n' ? "" : "\n", date.data(), ": ",
           in_the_history, printable(std::filesystem::path(input).filename()), ": ", what));
}

bool was_repacked(const StoredFile& file) {
  return (file.attribute("history").text + file.attribute("pintuck_history").text)
                 .find(in_the_history) != std::string::npos ||
         std::any_of(file.variables.begin(), file.variables.end(),
                     [](const StoredVariable& v) { return !v.pintuck_parameters.empty(); });
}

}  // namespace pintuck::detail
