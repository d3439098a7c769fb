#include "pintuck/formats/dataset.hpp"

#include <algorithm>

#include "pintuck/core/error.hpp"
#include "pintuck/core/file.hpp"
#include "pintuck/formats/foreign.hpp"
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

class WithMissing final : public Dataset {
 public:
  WithMissing(DatasetHandle dataset, std::vector<double> values)
      : dataset_(std::move(dataset)), values_(std::move(values)) {
    info_ = dataset_->info();
  }

  void read(const Box& box, double* out) override {
    dataset_->read(box, out);
    // What the user typed may have been stored as a float, or packed.
    const double reach = info_.type.stored.part().kind == 'f' ? 0 : std::abs(info_.type.scale) / 4;
    for (const double value : values_) {
      const double as_float =
          std::abs(value) <= std::numeric_limits<float>::max() ? static_cast<float>(value) : value;
      std::replace_if(
          out, out + box.size(),
          [=](double x) { return x == as_float || std::abs(x - value) <= reach; }, std::nan(""));
    }
  }
  void keep_chunks(Index chunks) override { dataset_->keep_chunks(chunks); }

 private:
  DatasetHandle dataset_;
  std::vector<double> values_;
};

class WithItsTypeKept final : public Dataset {
 public:
  WithItsTypeKept(std::shared_ptr<Dataset> dataset, bool in_halves) : dataset_(std::move(dataset)) {
    info_ = dataset_->info();
    ValueType& type = info_.type;
    if (type.scale != 1 || type.offset != 0)
      reject("'", info_.variable,
             "' is packed, so its values are no whole numbers; pintuck repack keeps it packed");
    if (info_.metadata.find("\"_Unsigned\"") != std::string::npos) type.stored.kind = 'u';
    type.keep(in_halves ? HUGE_VAL : type.stored.bytes == 8 ? largest_size() : 0);
    if (!type.in_halves) return;
    std::array<double, 2> first{};
    if (!dataset_->read_halves(Box::whole(Extents(info_.shape.size(), 1)), first.data()))
      reject(
          "integers beyond 2^53 keep their type only from one .npy or raw file; pintuck repack "
          "keeps "
          "them too");
    info_.layout.insert(info_.layout.begin(), count(info_.shape));
    info_.shape.push_back(2);
  }

  void read(const Box& box, double* out) override {
    if (!info_.type.in_halves) return dataset_->read(box, out);
    const Box of_integers = box.select(all_modes(count(box.extents) - 1));
    std::vector<double> both(2 * of_integers.size());
    dataset_->read_halves(of_integers, both.data());
    for (Index i = 0; i < box.size(); ++i)
      out[i] = both[box.extents.back() == 2 ? i : 2 * i + box.offsets.back()];
  }
  bool read_halves(const Box& box, double* out) override { return dataset_->read_halves(box, out); }
  void keep_chunks(Index chunks) override { dataset_->keep_chunks(chunks); }

 private:
  double largest_size() const {
    double largest = 0;
    const Extents tile = tile_extents(info_.shape, info_.layout, Index{1} << 16);
    std::vector<double> values(product(tile));
    for_each_tile(Box::whole(info_.shape), tile, info_.layout, [&](const Box& box) {
      dataset_->read(box, values.data());
      for (Index i = 0; i < box.size(); ++i) largest = std::max(largest, std::abs(values[i]));
    });
    return largest;
  }

  std::shared_ptr<Dataset> dataset_;
};

class AsOneStep final : public Dataset {
 public:
  explicit AsOneStep(std::shared_ptr<Dataset> dataset) : dataset_(std::move(dataset)) {
    info_ = dataset_->info();
    info_.shape.insert(info_.shape.begin(), 1);
    if (!info_.chunk.empty()) info_.chunk.insert(info_.chunk.begin(), 1);
    info_.layout.push_back(-1);
    for (int& k : info_.layout) ++k;
  }
  void read(const Box& box, double* out) override {
    dataset_->read(box.select(complement({0}, count(box.extents))), out);
  }

 private:
  std::shared_ptr<Dataset> dataset_;
};

DatasetHandle open_by_content(const std::string& path, const std::string& variable) {
  refuse_foreign_formats(path);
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
  if (path.size() > 4 && path.substr(path.size() - 4) == ".ptk")
    fail("'", path, "' is named like a pintuck archive; use recompress, or decompress it first");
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
  tile[slowest] = std::min(
      tile[slowest], std::max<Index>({1, std::min(chunk[slowest], 16 * cached_entries / slice),
                                      cached_entries / slice}));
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

std::shared_ptr<Dataset> with_its_type_kept(std::shared_ptr<Dataset> dataset, bool in_halves) {
  const ValueType& type = dataset->info().type;
  if (type.stored.part().kind == 'f' || (type.is_kept && (type.in_halves || !in_halves)))
    return dataset;
  return std::make_shared<WithItsTypeKept>(std::move(dataset), in_halves);
}

std::shared_ptr<Dataset> in_the_shape_of(const Extents& shape, std::shared_ptr<Dataset> dataset) {
  const bool is_its_step =
      shape[0] == 1 && Extents(shape.begin() + 1, shape.end()) == dataset->info().shape;
  return is_its_step ? std::make_shared<AsOneStep>(std::move(dataset)) : std::move(dataset);
}

DatasetHandle with_missing(DatasetHandle dataset, const std::vector<double>& values) {
  return values.empty() ? std::move(dataset)
                        : std::make_unique<WithMissing>(std::move(dataset), values);
}

void choose_variable(const std::vector<Candidate>& candidates, const std::string& path,
                     DatasetInfo& info) {
  std::vector<Candidate> likely = candidates;
  const auto prefer = [&](const auto& wanted) {
    if (std::any_of(likely.begin(), likely.end(), wanted))
      likely.erase(std::remove_if(likely.begin(), likely.end(), std::not_fn(wanted)), likely.end());
  };
  prefer([](const Candidate& candidate) { return candidate.shape.size() > 1; });
  prefer([](const Candidate& candidate) { return !candidate.is_complex; });
  prefer([](const Candidate& candidate) { return !candidate.serves_another; });
  if (likely.empty()) fail("'", path, "' holds no array of real numbers");
  const std::size_t several = likely.size();
  Index largest = 0;
  for (const Candidate& candidate : likely)
    largest = std::max(largest, saturating_product(candidate.shape));
  constexpr Index times_larger = 20;
  prefer([&](const Candidate& candidate) {
    return saturating_product(candidate.shape) > largest / times_larger;
  });
  if (likely.size() > 1)
    reject("'", path, "' holds several arrays; choose one with --var: ", listed(likely));
  info.variable = likely[0].name;
  if (several > 1)
    info.notes.push_back("taking " + listed(likely) +
                         ", by far the largest array; --var chooses another");
}

void no_such_variable(const std::vector<Candidate>& candidates, const std::string& path,
                      const std::string& variable) {
  fail("'", path, "' has no variable '", variable, "'; it has ",
       candidates.empty() ? "no arrays" : listed(candidates));
}

}  // namespace pintuck::detail
