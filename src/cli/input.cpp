#include "cli/input.hpp"

#include <filesystem>

#include "pintuck/core/error.hpp"
#include "pintuck/io/file_source.hpp"
#include "pintuck/io/text.hpp"

namespace pintuck::cli {
namespace {

namespace fs = std::filesystem;
using detail::DatasetHandle;
using detail::reject;

/// TuckerMPI looks in the working directory. Beside the file that names it is the other natural
/// place.
std::string located(const std::string& path, const std::string& named_in) {
  std::error_code ignored;
  const fs::path beside = fs::path(named_in).parent_path() / path;
  return !fs::exists(path, ignored) && fs::exists(beside, ignored) ? beside.string() : path;
}

template <class Parse>
auto parse_file(const std::string& path, const Parse& parse) {
  const std::string contents = detail::read_small_file(path);
  try {
    return parse(contents);
  } catch (const InvalidArgument& error) {
    reject("in '", path, "': ", error.what());
  }
}

detail::RawFormat raw_format(const InputArguments& input) {
  detail::RawFormat format{{}, {}, input.order == "F", input.offset};
  if (!input.shape.empty())
    detail::check_shape(format.shape = detail::parse_integers(input.shape, "--shape"));
  if (!input.dtype.empty()) format.type = detail::ScalarType::parse(input.dtype);
  return format;
}

/// A comma separates names, unless the file has a variable of the whole name.
std::vector<std::string> variable_names(const std::vector<std::string>& given,
                                        const std::string& path) {
  std::vector<std::string> names;
  for (const std::string& text : given) {
    std::vector<std::string> parts = detail::split(text, ',');
    try {
      if (parts.size() > 1 && detail::open_dataset(path, text)) parts = {text};
    } catch (const Error&) {
      for (std::string& part : parts) part = detail::trimmed(part);
    }
    names.insert(names.end(), parts.begin(), parts.end());
  }
  return names;
}

DatasetHandle open_variables(const std::string& path, const std::vector<std::string>& names,
                             const std::string& usual) {
  if (names.empty()) {
    try {
      return detail::open_dataset(path, usual);
    } catch (const Error&) {
      return detail::open_dataset(path, "");
    }
  }
  if (names.size() == 1) return detail::open_dataset(path, names[0]);
  std::vector<detail::StackMember> members;
  members.reserve(names.size());
  for (const std::string& name : names)
    members.push_back({name, [=] { return detail::open_dataset(path, name); }});
  return detail::stack(std::move(members), false, "variable");
}

}  // namespace

Input::Input(const Context& context, const Arguments& arguments,
             const std::string& usual_variable) {
  const InputArguments& input = arguments.input;
  const int ways = (input.paths.empty() ? 0 : 1) + (input.list.empty() ? 0 : 1) +
                   (arguments.parameter_file.empty() ? 0 : 1);
  if (ways != 1) reject("give exactly one of INPUT, --input-list and --parameter-file");
  detail::RawFormat format = raw_format(input);
  is_raw_ = !format.shape.empty() || input.paths.empty();
  if (is_raw_ && !input.variables.empty())
    reject("raw binary has no variables, so --var does not apply");
  if (!is_raw_ && (format.type || !input.order.empty() || input.offset > 0)) {
    reject("--dtype, --order and --offset describe raw binary, which also needs --shape");
  }
  format.first_index_fastest = input.order == "F" || (input.paths.empty() && input.order.empty());
  if (!arguments.parameter_file.empty()) {
    if (!format.shape.empty())
      reject("the parameter file gives the shape, so --shape does not apply");
    files_.push_back(arguments.parameter_file);
    parameters_ = parse_file(arguments.parameter_file, detail::parse_parameters);
    format.shape = parameters_->shape;
    dataset_ = open_list(located(parameters_->input_list, arguments.parameter_file), format);
  } else if (!input.list.empty()) {
    if (format.shape.empty()) reject("--input-list needs --shape");
    dataset_ = open_list(input.list, format);
  } else {
    dataset_ = open_files(input, usual_variable);
  }
  info_ = dataset_->info();
  progress_.emplace(
      context, "reading",
      detail::share_of_file(info_, context.peers.rank(), context.peers.size()).size());
}

DatasetHandle Input::open_list(const std::string& list, detail::RawFormat format) {
  files_.push_back(list);
  const std::vector<std::string> paths = parse_file(list, detail::parse_input_list);
  if (paths.size() > 1) {
    if (detail::count(paths) != format.shape.back()) {
      detail::fail("'", list, "' names ", paths.size(),
                   " files; it must name 1, or one for each of the ", format.shape.back(),
                   " indices of the last mode");
    }
    format.shape.pop_back();
  }
  std::vector<detail::StackMember> members;
  for (const std::string& listed : paths) {
    const std::string path = files_.emplace_back(located(listed, list));
    // The first file fixes the precision, so that a file of half the size is an error.
    if (!format.type) format.type = detail::open_raw(path, format)->info().type;
    members.push_back({path, [=] { return detail::open_raw(path, format); }});
  }
  return members.size() == 1 ? members[0].open() : detail::stack(std::move(members), true, "file");
}

DatasetHandle Input::open_files(const InputArguments& input, const std::string& usual_variable) {
  files_ = input.paths;
  detail::RawFormat format = raw_format(input);
  format.type = format.type.value_or(detail::ScalarType{});
  const std::vector<std::string> names = variable_names(input.variables, input.paths[0]);
  std::vector<detail::StackMember> members;
  for (const std::string& path : input.paths) {
    members.push_back({fs::path(path).filename(), [=, raw = is_raw_] {
                         return raw ? detail::open_raw(path, format)
                                    : open_variables(path, names, usual_variable);
                       }});
  }
  return members.size() == 1 ? members[0].open() : detail::stack(std::move(members), false, "file");
}

void Input::read(const Box& box, double* out) {
  const Stopwatch clock;
  dataset_->read(box, out);
  seconds_ += clock.seconds();
  progress_->advance(box.size());
}

}  // namespace pintuck::cli
