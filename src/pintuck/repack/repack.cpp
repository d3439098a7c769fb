#include <fnmatch.h>

#include <filesystem>

#include "pintuck/codec/blocking.hpp"
#include "pintuck/formats/netcdf/json_values.hpp"
#include "pintuck/repack/copy.hpp"
#include "pintuck/repack/geometry.hpp"
#include "pintuck/repack/job.hpp"
#include "pintuck/repack/loss_attributes.hpp"
#include "pintuck/repack/variable_coder.hpp"

namespace pintuck {
namespace detail {
namespace {

using hdf5::Handle;

bool is_a_pattern(const std::string& name) {
  return name.find_first_of("*?[") != std::string::npos;
}

/// Decides, for each variable, between a target and a reason to stay exact.
class Rules {
 public:
  Rules(const Resources& resources, const StoredFile& file, const RepackRequest& request)
      : file_(file), request_(request) {
    Options options = request.options;
    if (!options.block.empty())
      options.block = {*std::min_element(options.block.begin(), options.block.end())};
    const auto check = [&](const std::optional<Target>& target) {
      if (target && !target->bounds_the_error())
        reject("repack needs an error as its target, not ranks");
      if (target) codec::check_coded_request({1}, *target, options);
    };
    check(request.target);
    std::vector<Candidate> all;
    for (const StoredVariable& v : file.variables) all.push_back({v.path, v.shape});
    for (const auto& [given, target] : request.variables) {
      check(target);
      const std::string name = given.substr(given.rfind('/', 0) == 0 ? 1 : 0);
      rules_.emplace(name, target);
      if (std::any_of(all.begin(), all.end(),
                      [&](const Candidate& v) { return matches(name, v.name); }))
        continue;
      if (!is_a_pattern(name) && !request.names_may_be_absent)
        no_such_variable(all, file.path, given);
      resources.warn(text("no variable of '", file.path, "' matches '", given, "'"));
    }
    for (const std::string& source : file.sources) {
      if (std::error_code ignored; !std::filesystem::exists(source, ignored))
        resources.warn(text("'", file.path, "' takes values from '", source,
                            "', which is not there; the output has fill values in their place"));
    }
    hdf5::on_file("read", file.path, [&] { geometry_ = geometry_of(file); });
  }

  bool names(const std::string& path) const { return rules_.count(path) > 0; }

  /// Its own name goes first, and then the longest pattern.
  std::optional<Target> asked_for(const std::string& path) const {
    if (rules_.count(path) > 0) return rules_.at(path);
    std::optional<Target> target = request_.target;
    std::size_t longest = 0;
    for (const auto& [rule, own] : rules_) {
      if (rule.size() <= longest || !matches(rule, path)) continue;
      longest = rule.size();
      target = own;
    }
    return target;
  }

  /// `result` tells what the variable has lost before. It gets the reason, if there is no target.
  std::optional<Target> target_of(const StoredVariable& v, Repacked& result) const {
    const bool is_named = names(v.path);
    std::optional<Target> target = asked_for(v.path);
    const bool has_numbers = v.type && !v.shape.empty() && v.entries() > 0;
    if (is_named && target && !has_numbers)
      reject("'", v.path, "' is no array of numbers, so it stays exact");
    const std::vector<double> scale = v.attribute("scale_factor").values;
    const std::vector<double> offset = v.attribute("add_offset").values;
    const bool is_packed = (!scale.empty() && scale[0] != 1) || (!offset.empty() && offset[0] != 0);
    constexpr Index fewest_entries = 1024;
    const auto exact = [&](const std::string& reason) -> std::optional<Target> {
      result.reason = reason;
      return std::nullopt;
    };
    if (!is_named && geometry_.count(v.path) > 0) return exact(geometry_.at(v.path));
    if (!v.type && !v.shape.empty()) return exact("not of floats, doubles or integers");
    if (!has_numbers) return exact("no array of numbers");
    if (!is_named && v.type->kind != 'f' && !is_packed) return exact("integers");
    if (!is_named && v.entries() < fewest_entries) return exact("small");
    if (!target) return exact(is_named ? "as asked" : "no target");
    if (target->rel_error && !offset.empty() && offset[0] != 0)
      return exact("an add_offset rules out a relative error");
    if (request_.options.keep_sum && v.type->kind != 'f')
      return exact("integers cannot keep a sum");
    std::string sign;
    // The values of a coded one say more of their grid than of themselves.
    if (!is_named && !result.coded)
      on_variable("read", file_, v, [&] { sign = sign_of_metadata(file_, v); });
    if (!sign.empty()) return exact(sign);
    if (!result.coded) return target;
    const std::optional<Target> left = left_of(*target, v, result);
    return left ? left : exact("already coded, to " + result.target);
  }

 private:
  static bool matches(const std::string& rule, const std::string& path) {
    return rule == path || (is_a_pattern(rule) && fnmatch(rule.c_str(), path.c_str(), 0) == 0);
  }

  /// A second loss must fit into what the first has left, and is only worth it if that is the most.
  std::optional<Target> left_of(const Target& target, const StoredVariable& v,
                                const Repacked& earlier) const {
    const Coding before = parse_coding(earlier.target);
    // Values that are on the grid stay there.
    if (v.pintuck_parameters.empty() && same_error(before.target, target) &&
        !before.options.keep_sum && !request_.options.keep_sum &&
        (target.max_error || target.rel_error))
      return target;
    const double largest = before.target.rel_error
                               ? earlier.max_error
                               : before.target.max_error.value_or(earlier.max_error);
    if (target.max_error && !target.rel_error && *target.max_error >= 2 * largest)
      return MaxError(*target.max_error - largest);
    if (target.rmse && *target.rmse >= 2 * earlier.rmse) return Rmse(*target.rmse - earlier.rmse);
    return largest == 0 ? std::optional(target) : std::nullopt;
  }

  const StoredFile& file_;
  const RepackRequest& request_;
  std::map<std::string, std::optional<Target>> rules_;
  std::map<std::string, std::string> geometry_;
};

class Repacker {
 public:
  Repacker(const Resources& resources, const std::string& input, const RepackRequest& request)
      : resources_(resources), file_(input), job_(job_of(file_, request)) {
    const Rules rules(resources, file_, request);
    for (const StoredVariable& v : file_.variables) {
      Repacked& result = results_.emplace_back(described(v));
      const std::optional<Target> target = rules.target_of(v, result);
      if (!target) continue;
      formats_.emplace(
          v.path, coders_.try_emplace(v.path, resources, file_, v, Coding{*target, request.options})
                      .first->second.stored_format());
      result.target = to_string(Coding{rules.asked_for(v.path).value(), request.options});
    }
    if (coders_.empty()) resources.warn("no variable is coded; the file is only copied");
  }

  std::vector<Repacked> write(const ReservedOutput& output) {
    const auto filters = hdf5::BuiltInFilters::shared();
    const auto writing = [&](const std::function<void()>& work) {
      resources_.peers().together([&] {
        hdf5::on_file(("repack '" + file_.path + "' into").c_str(), output.path(), work);
      });
    };
    Handle file;
    writing([&] {
      if (!resources_.is_root()) return;
      if (!file_.is_classic) copy_hdf5(file_.path, *output.file(), formats_);
      for (const std::string& name : file_.is_classic
                                         ? copy_classic_netcdf(file_.path, *output.file(), formats_)
                                         : std::vector<std::string>())
        resources_.warn(
            text("NetCDF-4 cannot hold this attribute ", name, ", so it becomes ", name, "_"));
      file = Handle(H5Fopen(output.temporary().c_str(), H5F_ACC_RDWR, hdf5::access_for_copies()));
    });
    writing([&] {
      for (int i = 0; i < count(results_); ++i)
        finish_variable(file, file_.variables[i], results_[i]);
      if (!resources_.is_root()) return;
      add_to_the_history(
          file, file_.path,
          coders_.empty() ? "copied" : "lossy; see the attribute pintuck_target of each variable");
      replace_text(file, job_attribute, job_);
      hdf5::check(H5Fflush(file, H5F_SCOPE_GLOBAL));
      file.close();
    });
    return resources_.is_root() ? results_ : std::vector<Repacked>();
  }

 private:
  void finish_variable(hid_t file, const StoredVariable& v, Repacked& result) const {
    Handle dataset;
    const bool is_root = resources_.is_root();
    if (is_root)
      dataset = Handle(H5Dopen2(
          file, stored_name(file, file_.is_classic ? netcdf::legal_name(v.path) : v.path).c_str(),
          H5P_DEFAULT));
    if (const auto coder = coders_.find(v.path); coder != coders_.end()) {
      if (is_root && hdf5::shape_of(dataset) != v.shape)
        hdf5::check(
            H5Dset_extent(dataset, std::vector<hsize_t>(v.shape.begin(), v.shape.end()).data()));
      const codec::Differences found = coder->second.code_into(dataset);
      const Repacked earlier = result;
      coder->second.packing().publish(found, result);
      for (const auto figure :
           {&Repacked::rmse, &Repacked::max_error, &Repacked::relative_error, &Repacked::bias})
        result.*figure += earlier.*figure;
      if (is_root) write_loss_attributes(dataset, result, coder->second.packing(), found);
    }
    if (!is_root) return;
    result.bytes = static_cast<Index>(H5Dget_storage_size(dataset));
    dataset.close();
  }

  const Resources& resources_;
  StoredFile file_;
  std::string job_;
  std::vector<Repacked> results_;
  std::map<std::string, VariableCoder> coders_;
  ChunkFormats formats_;
};

}  // namespace
}  // namespace detail

std::vector<Repacked> plan_repack(const Context& context, const std::string& input,
                                  const RepackRequest& request) {
  using namespace detail;
  return on_all(context, [&] {
    const StoredFile file(input);
    const Rules rules(resources_of(context), file, request);
    std::vector<Repacked> plan;
    for (const StoredVariable& v : file.variables) {
      Repacked& row = plan.emplace_back(described(v));
      if (!(row.coded = rules.target_of(v, row).has_value())) continue;
      row.target = to_string(Coding{rules.asked_for(v.path).value(), request.options});
      row.reason = rules.names(v.path) ? "as asked" : "a field: no sign of geometry or metadata";
    }
    return plan;
  });
}

std::vector<Repacked> repack(const Context& context, const std::string& input, const Output& output,
                             const RepackRequest& request) {
  return detail::on_all(context, [&] {
    const detail::Resources& resources = detail::resources_of(context);
    detail::ReservedOutput reserved(resources, output, {input});
    std::vector<Repacked> results = detail::Repacker(resources, input, request).write(reserved);
    reserved.commit();
    return results;
  });
}

}  // namespace pintuck
