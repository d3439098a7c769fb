#include "pintuck/formats/dataset.hpp"

#include <algorithm>

#include "pintuck/core/error.hpp"
#include "pintuck/formats/file.hpp"
#include "pintuck/formats/hdf5/hdf5.hpp"

namespace pintuck::detail {
namespace {

std::string listed(const std::vector<Candidate>& candidates) {
  std::string list;
  for (const Candidate& candidate : candidates) {
    list += text(list.empty() ? "" : ", ", candidate.name, " (", shape_text(candidate.shape), ")");
  }
  return list;
}

DatasetHandle open_by_content(const std::string& path, const std::string& variable) {
  const File file(path, File::reading);
  const std::string start = file.read_text(0, 16);
  const auto starts_with = [&](const char* magic) { return start.rfind(magic, 0) == 0; };
  if (starts_with("\x93NUMPY")) {
    if (!variable.empty())
      reject("'", path, "' is a .npy file, which has no variable '", variable, "'");
    return open_npy(path);
  }
  if (starts_with("CDF\x01") || starts_with("CDF\x02") || starts_with("CDF\x05"))
    return open_netcdf(path, variable);
  if (hdf5::has_signature(file)) {
    if (starts_with("MATLAB")) return open_hdf5(path, variable, true);
    return hdf5::is_netcdf(path) ? open_netcdf(path, variable) : open_hdf5(path, variable, false);
  }
  if (file.size() == 0) fail("'", path, "' is empty");
  if (starts_with("MATLAB")) fail("'", path, "' is an older MATLAB file; save it with -v7.3");
  if (starts_with("PK\x03\x04")) fail("'", path, "' is a zip or .npz file; unpack it first");
  if (starts_with("\x1f\x8b")) fail("'", path, "' is compressed with gzip; unpack it first");
  fail("'", path,
       "' is not a .npy, NetCDF or HDF5 file; for raw binary data, give --shape and --dtype");
}

}  // namespace

void Dataset::read_floats(const Box& box, float* out) {
  // Tiles that grow along the layout follow each other in the block.
  const Extents chunk = info_.chunk.empty() ? Extents(box.extents.size(), 1) : info_.chunk;
  constexpr Index cached_entries = Index{1} << 18;
  Extents tile = box.extents;
  const int slowest = info_.layout.back();
  const Index slice = box.size() / tile[slowest];
  tile[slowest] = std::min(tile[slowest], std::max(chunk[slowest], cached_entries / slice));
  std::vector<double> values(product(tile));
  for_each_tile(box, tile, info_.layout, [&](const Box& part) {
    read(part, values.data());
    out = std::copy_n(values.data(), part.size(), out);
  });
}

DatasetHandle open_dataset(const std::string& path, const std::string& variable) {
  DatasetHandle dataset = open_by_content(path, variable);
  const Extents& shape = dataset->info().shape;
  if (shape.empty() || count(shape) > max_order) {
    fail("the array in '", path, "' has ", shape.size(), " dimensions; pintuck takes 1 to ",
         max_order);
  }
  const Index entries = saturating_product(shape);
  if (entries == 0 || entries > Index{1} << 58) {
    fail("the array in '", path, "' has the shape ", shape_text(shape),
         entries == 0 ? ", with no entries" : ", which is too large");
  }
  return dataset;
}

std::string choose_variable(const std::vector<Candidate>& candidates, const std::string& path) {
  std::vector<Candidate> likely;
  std::copy_if(candidates.begin(), candidates.end(), std::back_inserter(likely),
               [](const Candidate& candidate) { return candidate.shape.size() > 1; });
  if (likely.empty()) likely = candidates;
  if (likely.empty()) fail("'", path, "' holds no array of real numbers");
  if (likely.size() > 1)
    reject("'", path, "' holds several arrays; choose one with --var: ", listed(likely));
  return likely[0].name;
}

void no_such_variable(const std::vector<Candidate>& candidates, const std::string& path,
                      const std::string& variable) {
  fail("'", path, "' has no variable '", variable, "'; it has ",
       candidates.empty() ? "no arrays" : listed(candidates));
}

Decoding::Decoding(DatasetInfo& info, const std::function<Attribute(const char*)>& attribute,
                   bool as_unsigned) {
  const ScalarType type = info.type;
  if (as_unsigned && type.kind == 'i') wrap_ = std::ldexp(1.0, 8 * type.bytes);
  const auto as_stored = [&](double value) {
    if (type.is_narrow_float() && std::abs(value) <= std::numeric_limits<float>::max()) {
      return static_cast<double>(static_cast<float>(value));
    }
    return value < 0 ? value + wrap_ : value;
  };
  for (const char* name : {"_FillValue", "missing_value"}) {
    for (const double fill : attribute(name).values) fills_.push_back(as_stored(fill));
  }
  for (const double scale : attribute("scale_factor").values) scale_ = scale;
  for (const double offset : attribute("add_offset").values) offset_ = offset;
  if (!std::isfinite(scale_) || !std::isfinite(offset_))
    fail("the scale_factor or add_offset of '", info.variable, "' is not finite");
  const bool packed = scale_ != 1 || offset_ != 0;

  // A bound counts in the stored numbers, unless it is a real number on packed integers.
  const auto set_bound = [&](const char* name, std::size_t index, double ValidRange::*bound) {
    const Attribute found = attribute(name);
    if (found.values.size() <= index || std::isnan(found.values[index])) return;
    if (packed && found.is_float && type.kind != 'f') {
      unpacked_range_.*bound = found.values[index];
    } else {
      stored_range_.*bound = as_stored(found.values[index]);
    }
  };
  set_bound("valid_min", 0, &ValidRange::low);
  set_bound("valid_max", 0, &ValidRange::high);
  set_bound("valid_range", 0, &ValidRange::low);
  set_bound("valid_range", 1, &ValidRange::high);
  info.fits_float = type.is_narrow_float() && !packed;
  info.packing_scale = scale_;
  info.packing_offset = offset_;
  info.range = packed ? unpacked_range_ : stored_range_;
  active_ = packed || wrap_ != 0 || !fills_.empty() || std::isfinite(stored_range_.low) ||
            std::isfinite(stored_range_.high);
}

void Decoding::apply(double* values, Index n) const {
  if (!active_) return;
  const double missing = std::nan("");
  // Short stretches stay in the first-level cache from one simple loop to the next.
  constexpr Index stretch = 1024;
  for (double* first = values; first < values + n; first += std::min(stretch, values + n - first)) {
    double* const last = first + std::min(stretch, values + n - first);
    if (wrap_ != 0)
      std::transform(first, last, first, [&](double x) { return x < 0 ? x + wrap_ : x; });
    for (const double fill : fills_) {
      std::transform(first, last, first, [=](double x) { return x == fill ? missing : x; });
    }
    std::transform(first, last, first,
                   [=, stored = stored_range_, unpacked = unpacked_range_, scale = scale_,
                    offset = offset_](double x) {
                     const double y = x * scale + offset;
                     return x < stored.low || x > stored.high || y < unpacked.low ||
                                    y > unpacked.high
                                ? missing
                                : y;
                   });
  }
}

}  // namespace pintuck::detail
