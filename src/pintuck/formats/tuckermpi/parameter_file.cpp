#include "pintuck/formats/tuckermpi/parameter_file.hpp"

#include <filesystem>
#include <map>

#include "pintuck/core/error.hpp"
#include "pintuck/core/file.hpp"
#include "pintuck/formats/text.hpp"

namespace pintuck::detail {
namespace {

/// The lines "key = value". Keys match whatever their case and spacing.
class Entries {
 public:
  explicit Entries(const std::string& contents) {
    int number = 0;
    for (std::string line : lines_of(contents)) {
      ++number;
      for (std::size_t at = line.find('#'); at != std::string::npos; at = line.find('#', at + 1)) {
        if (at == 0 || line[at - 1] == ' ' || line[at - 1] == '\t') line.erase(at);
      }
      if (trimmed(line).empty()) continue;
      const std::size_t equals = line.find('=');
      if (equals == std::string::npos)
        reject("line ", number, " is not of the form 'key = value': ", trimmed(line).substr(0, 80));
      const Entry entry{trimmed(line.substr(0, equals)), trimmed(line.substr(equals + 1))};
      const Entry& first = entries_.emplace(normal_form(entry.key), entry).first->second;
      if (first.value != entry.value)
        reject("line ", number, " gives '", entry.key, "' a second value");
    }
  }

  std::optional<std::string> take(const std::string& key) {
    auto node = entries_.extract(normal_form(key));
    if (node.empty()) return std::nullopt;
    if (node.mapped().value.empty()) reject("'", key, "' has no value");
    return node.mapped().value;
  }
  std::string need(const std::string& key) {
    const std::optional<std::string> value = take(key);
    if (!value) reject("'", key, "' is missing");
    return *value;
  }
  bool flag(const std::string& key, bool otherwise) {
    const std::string value = lowercase(take(key).value_or(otherwise ? "true" : "false"));
    if (value != "true" && value != "false" && value != "1" && value != "0")
      reject("'", key, "' must be true or false, got '", value, "'");
    return value == "true" || value == "1";
  }
  std::vector<std::string> left_over() const {
    std::vector<std::string> keys;
    keys.reserve(entries_.size());
    for (const auto& entry : entries_) keys.push_back(entry.second.key);
    return keys;
  }

 private:
  struct Entry {
    std::string key;
    std::string value;
  };

  static std::string normal_form(const std::string& key) {
    std::string letters;
    for (const char c : lowercase(key)) {
      if (c != ' ' && c != '\t') letters += c;
    }
    return letters;
  }

  std::map<std::string, Entry> entries_;
};

void read_scaling(Entries& entries, TuckerMpiParameters& p) {
  const std::map<std::string, std::string> kinds{
      {"none", ""}, {"max", "max"}, {"minmax", "minmax"}, {"standardcentering", "standard"}};
  const std::string kind = entries.take("Scaling type").value_or("None");
  if (kinds.count(lowercase(kind)) == 0)
    reject("'Scaling type' must be None, Max, MinMax or StandardCentering, got '", kind, "'");
  p.scaling = kinds.at(lowercase(kind));
  const Modes mode =
      parse_modes(entries.take("Scale mode").value_or(text(p.shape.size() - 1)), "'Scale mode'");
  if (mode.size() != 1) reject("'Scale mode' must be one mode");
  check_modes(mode, count(p.shape), "'Scale mode'");
  p.scale_mode = mode[0];
  if (const auto least = entries.take("STD Threshold"))
    p.least_deviation = parse_real(*least, "'STD Threshold'");
}

template <class Parse>
auto parse_file(const std::string& path, const Parse& parse) {
  const std::string contents = read_small_file(path);
  try {
    return parse(contents);
  } catch (const InvalidArgument& error) {
    reject("in '", path, "': ", error.what());
  }
}

}  // namespace

TuckerMpiParameters parse_parameters(const std::string& contents) {
  Entries entries(contents);
  TuckerMpiParameters p;
  p.shape = parse_integers(entries.need("Global dims"), "'Global dims'");
  check_shape(p.shape);
  if (!entries.flag("Perform STHOSVD", true))
    reject("'Perform STHOSVD' is false, so there is nothing to do");
  if (entries.flag("Automatic rank determination", false)) {
    p.tolerance = parse_real(entries.take("SV Threshold").value_or("1e-6"), "'SV Threshold'");
  } else {
    p.ranks = parse_integers(entries.need("Ranks"), "'Ranks'");
  }
  if (const auto order = entries.take("Decompose mode order"))
    p.mode_order = parse_modes(*order, "'Decompose mode order'");
  p.by_qr = entries.flag("Compute SVD via LQ", false);
  p.input_list = entries.take("Input file list").value_or(p.input_list);
  read_scaling(entries, p);
  const bool by_old_name = entries.flag("Write STHOSVD result", false);
  if (entries.flag("Write core tensor and factor matrices", by_old_name)) {
    p.result_prefix = entries.take("STHOSVD directory").value_or("compressed") + "/";
    p.result_prefix += entries.take("STHOSVD file prefix").value_or("sthosvd");
  }
  p.unsupported_keys = entries.left_over();
  return p;
}

std::vector<std::string> parse_input_list(const std::string& contents) {
  std::vector<std::string> paths;
  for (const std::string& line : lines_of(contents)) {
    if (line.find('\0') != std::string::npos) reject("the input list is not text");
    if (!trimmed(line).empty()) paths.push_back(trimmed(line));
  }
  if (paths.empty()) reject("the input list names no file");
  return paths;
}

std::string located(const std::string& path, const std::string& named_in) {
  namespace fs = std::filesystem;
  std::error_code ignored;
  const fs::path beside = fs::path(named_in).parent_path() / path;
  return !fs::exists(path, ignored) && fs::exists(beside, ignored) ? beside.string() : path;
}

std::vector<std::string> read_input_list(const std::string& path) {
  return parse_file(path, parse_input_list);
}

}  // namespace pintuck::detail

pintuck::TuckerMpiParameters pintuck::read_tuckermpi_parameters(const std::string& path) {
  TuckerMpiParameters parameters = detail::parse_file(path, detail::parse_parameters);
  parameters.input_list = detail::located(parameters.input_list, path);
  return parameters;
}
