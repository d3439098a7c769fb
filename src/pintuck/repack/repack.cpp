#include "pintuck/archive/prepared.hpp"
#include "pintuck/archive/resources.hpp"
#include "pintuck/codec/encoder.hpp"
#include "pintuck/formats/netcdf/json_values.hpp"
#include "pintuck/kernels/host_block.hpp"
#include "pintuck/prepare/extremes.hpp"
#include "pintuck/repack/copy.hpp"
#include "pintuck/repack/stored_variables.hpp"

namespace pintuck {
namespace detail {
namespace {

using hdf5::Handle;

/// Plans and codes one variable.
class VariableCoder {
 public:
  VariableCoder(const Resources& resources, std::string input, StoredVariable variable,
                const Target& target)
      : resources_(resources),
        input_(std::move(input)),
        v_(std::move(variable)),
        layout_(last_fastest(count(v_.shape))) {
    const DatasetHandle dataset = open_dataset(input_, v_.path);
    for (const std::string& note : dataset->info().notes) resources.warn(note);
    scale_ = dataset->info().packing_scale;
    offset_ = dataset->info().packing_offset;
    // Clients read row by row, so a chunk takes whole rows and fits their usual cache.
    constexpr Index chunk_bytes = Index{8} << 20;
    constexpr Index working_bytes_for_an_entry = 128;
    const Index entries = std::min(chunk_bytes / v_.width,
                                   resources.device().memory_limit() / working_bytes_for_an_entry);
    const ValidRange range = dataset->decoding().stored_range();
    format = {target,
              tile_extents(v_.shape, layout_, entries),
              v_.width == 4,
              v_.big_endian,
              dataset->decoding().fills(),
              range.low,
              range.high};
    format.fills.erase(std::remove_if(format.fills.begin(), format.fills.end(),
                                      [](double x) { return !std::isfinite(x); }),
                       format.fills.end());
    const Extremes::Outliers outliers = survey().outliers();
    if (!outliers.values.empty()) {
      resources.warn(text("in '", v_.path, "', ", far_from_the_rest(outliers, format.float32),
                          "; such entries stay exact"));
      format.fills.insert(format.fills.end(), outliers.values.begin(), outliers.values.end());
      survey();
    }
    warn_if_loose(resources, target, valid_, "in '" + v_.path + "', ");
    // A relative target becomes an absolute one, so that every chunk has the same.
    const double unit = scale_ != 0 ? std::abs(scale_) : 1;
    const double half_range = valid_.valid > 0 ? valid_.high / 2 - valid_.low / 2 : 0;
    allowed_ = target.max_error
                   ? *target.max_error
                   : static_cast<double>(ErrorFigure::allowed_rmse(target, rms(), half_range));
    format.target = target.max_error ? Target(MaxError(allowed_ / unit)) : Rmse(allowed_ / unit);
  }

  ChunkFormat format;

  void code_into(hid_t dataset, Repacked& result) const {
    const std::vector<hsize_t> shape(v_.shape.begin(), v_.shape.end());
    if (hdf5::shape_of(dataset) != v_.shape) hdf5::check(H5Dset_extent(dataset, shape.data()));
    long double squares = 0;
    const auto code = [&](const Box& box, const auto& values) {
      // Edge chunks are padded with missing entries, which cost next to nothing.
      using T = typename std::decay_t<decltype(values)>::value_type;
      std::vector<T> chunk(product(format.shape), std::numeric_limits<T>::quiet_NaN());
      const auto in_step = [&](const auto& visit) {
        for_each_pair(box.extents, dense_strides(box.extents, layout_),
                      dense_strides(format.shape, layout_), visit);
      };
      in_step([&](Index from, Index to) { chunk[to] = values[from]; });
      to_the_other_order(chunk);
      const std::vector<std::byte> coded = encode_chunk(devices(), format, chunk.data());
      hdf5::check(
          H5Dwrite_chunk(dataset, H5P_DEFAULT, 0,
                         std::vector<hsize_t>(box.offsets.begin(), box.offsets.end()).data(),
                         coded.size(), coded.data()));
      decode_chunk(devices(), format, coded.data(), coded.size(), chunk.data());
      to_the_other_order(chunk);
      in_step([&](Index from, Index to) {
        if (chunk[to] == values[from] || std::isnan(values[from])) return;
        const double error = std::abs((static_cast<double>(chunk[to]) - values[from]) * scale_);
        squares += static_cast<long double>(error) * error;
        result.max_error = std::max(result.max_error, error);
      });
    };
    for_each_chunk("coding", code);
    result.coded = true;
    result.rmse = static_cast<double>(std::sqrt(squares / std::max<Index>(valid_.valid, 1)));
    result.relative_error = result.rmse > 0 ? static_cast<double>(result.rmse / rms()) : 0;
    const double found = format.target.max_error ? result.max_error : result.rmse;
    if (!(found <= allowed_))
      throw ToleranceNotMet(
          text("'", v_.path, "' gets an error of ", found, " where ", allowed_, " is allowed"),
          result.relative_error);
  }

 private:
  long double rms() const {
    return std::sqrt(valid_.squared_norm() / std::max<Index>(valid_.valid, 1));
  }

  Devices devices() const {
    const auto lent = [](auto& device) {
      return [&device](const Tuning&) {
        return std::shared_ptr<std::decay_t<decltype(device)>>(std::shared_ptr<void>(), &device);
      };
    };
    return {lent(resources_.float_device()), lent(resources_.device())};
  }

  /// Between this machine's byte order and the file's.
  template <class T>
  void to_the_other_order(std::vector<T>& values) const {
    if (v_.big_endian != is_little_endian()) return;
    for (T& value : values)
      std::reverse(reinterpret_cast<char*>(&value), reinterpret_cast<char*>(&value + 1));
  }

  template <class Visit>
  void for_each_chunk(const char* activity, const Visit& visit) const {
    std::function<void(const Box&, void*)> read;
    hdf5::on_file("read", input_, [&] { read = v_.open(resources_.settings().memory / 4); });
    const auto run = [&](auto values) {
      for_each_tile(Box::whole(v_.shape), format.shape, layout_, [&](const Box& box) {
        values.resize(box.size());
        hdf5::on_file("read", input_, [&] { read(box, values.data()); });
        visit(box, values);
        resources_.progress(text(activity, " ", printable(v_.path)).c_str(), box.size(),
                            product(v_.shape));
      });
    };
    format.float32 ? run(std::vector<float>()) : run(std::vector<double>());
  }

  /// Sets the statistics of the valid entries, in the data's units.
  Extremes survey() {
    Extremes extremes;
    valid_ = {};
    for_each_chunk("reading", [&](const Box& /*box*/, auto values) {
      values.erase(std::remove_if(values.begin(), values.end(),
                                  [&](double x) { return format.is_special(x); }),
                   values.end());
      extremes.add(values.data(), count(values));
      Accumulator sums;
      for (const double x : values) sums.add(x * scale_ + offset_);
      valid_.merge(sums.result());
    });
    return extremes;
  }

  const Resources& resources_;
  std::string input_;
  StoredVariable v_;
  Modes layout_;
  double scale_;
  double offset_;
  Statistics valid_;
  double allowed_;
};

std::map<std::string, Target> targets_of(const std::vector<StoredVariable>& variables,
                                         const RepackRequest& request, const std::string& input) {
  std::map<std::string, Target> targets;
  constexpr Index fewest_entries = 1024;
  for (const StoredVariable& v : variables) {
    if (request.target && v.is_real && !v.is_coordinate &&
        saturating_product(v.shape) >= fewest_entries)
      targets.emplace(v.path, *request.target);
  }
  for (const auto& [given, target] : request.variables) {
    const std::string name = given.substr(given.rfind('/', 0) == 0 ? 1 : 0);
    const auto v = std::find_if(variables.begin(), variables.end(),
                                [&](const StoredVariable& one) { return one.path == name; });
    if (v == variables.end()) {
      std::vector<Candidate> all;
      all.reserve(variables.size());
      for (const StoredVariable& one : variables) all.push_back({one.path, one.shape});
      no_such_variable(all, input, given);
    }
    targets.erase(name);
    if (!target) continue;
    if (!v->is_real || v->shape.empty() || saturating_product(v->shape) == 0)
      reject("'", name, "' is no array of floats or doubles, so it stays exact");
    targets.emplace(name, *target);
  }
  for (const auto& [name, target] : targets) {
    if (!target.bounds_the_error()) reject("repack needs an error as its target, not ranks");
    codec::check_coded_request({1}, target, {});
  }
  return targets;
}

std::vector<Repacked> repack_file(const Resources& resources, const std::string& input,
                                  const OutputFile& output, const RepackRequest& request) {
  const std::vector<StoredVariable> variables = stored_variables(input);
  const std::map<std::string, Target> targets = targets_of(variables, request, input);
  if (targets.empty()) resources.warn("no variable is coded; the file is only copied");
  std::map<std::string, VariableCoder> coders;
  ChunkFormats formats;
  for (const StoredVariable& v : variables) {
    if (targets.count(v.path) > 0)
      formats.emplace(
          v.path,
          coders.try_emplace(v.path, resources, input, v, targets.at(v.path)).first->second.format);
  }
  const bool classic = File(input, File::reading).read_text(0, 3) == "CDF";
  std::vector<Repacked> results;
  hdf5::on_file(("repack '" + input + "' into").c_str(), output.path(), [&] {
    if (classic) {
      for (const std::string& name : copy_classic_netcdf(input, output, formats))
        resources.warn(
            text("NetCDF-4 cannot hold this attribute ", name, ", so it becomes ", name, "_"));
    } else {
      copy_hdf5(input, output, formats);
    }
    Handle file(H5Fopen(output.temporary().c_str(), H5F_ACC_RDWR, H5P_DEFAULT));
    for (const StoredVariable& v : variables) {
      Handle dataset(
          H5Dopen2(file, stored_name(file, classic ? netcdf::legal_name(v.path) : v.path).c_str(),
                   H5P_DEFAULT));
      Repacked& result = results.emplace_back(
          Repacked{v.path, v.shape, saturating_product({saturating_product(v.shape), v.width})});
      if (coders.count(v.path) > 0) coders.at(v.path).code_into(dataset, result);
      result.bytes = static_cast<Index>(H5Dget_storage_size(dataset));
      dataset.close();
    }
    hdf5::check(H5Fflush(file, H5F_SCOPE_GLOBAL));
    file.close();
  });
  return results;
}

}  // namespace
}  // namespace detail

std::vector<Repacked> repack(const Context& context, const std::string& input, const Output& output,
                             const RepackRequest& request) {
  return detail::on_all(context, [&] {
    const detail::Resources& resources = detail::resources_of(context);
    detail::ReservedOutput reserved(resources, output, {input});
    std::vector<Repacked> results;
    if (resources.is_root())
      results = detail::repack_file(resources, input, *reserved.file(), request);
    reserved.commit();
    return results;
  });
}

}  // namespace pintuck
