#include "pintuck/core/target.hpp"

#include <algorithm>
#include <charconv>

#include "pintuck/core/error.hpp"
#include "pintuck/core/float_environment.hpp"

namespace pintuck {
namespace {

constexpr std::array effort_names{"fast", "default", "best"};

/// A list has no keywords in it, so any of the separators will do.
std::vector<std::string> words_of_a_coding(std::string text) {
  std::replace_if(
      text.begin(), text.end(), [](char c) { return c == ',' || c == ';'; }, ' ');
  std::istringstream stream(text);
  std::vector<std::string> words;
  for (std::string word; stream >> word;) words.push_back(word);
  return words;
}

double real_in(const std::string& keyword, const std::string& word) {
  std::istringstream stream(word);
  stream.imbue(std::locale::classic());
  double value = 0;
  if (!(stream >> value) || !stream.eof())
    detail::reject("'", keyword, "' needs a number, got '", word, "'");
  return value;
}

bool truth_in(const std::string& keyword, const std::string& word) {
  const bool is_true = word == "true" || word == "True" || word == "1";
  if (!is_true && word != "false" && word != "False" && word != "0")
    detail::reject("'", keyword, "' is true or false, got '", word, "'");
  return is_true;
}

void set_keyword(Coding& coding, const std::string& keyword, const std::string& value) {
  Options& options = coding.options;
  const auto* kind = std::find_if(target_kinds.begin(), target_kinds.end(),
                                  [&](const TargetKind& one) { return keyword == one.keyword; });
  if (kind != target_kinds.end()) {
    coding.target.*kind->value = real_in(keyword, value);
  } else if (keyword == "effort") {
    options.effort = effort_from_string(value);
  } else if (keyword == "keep") {
    options.keep.push_back(real_in(keyword, value));
  } else if (keyword == "block") {
    const double extent = real_in(keyword, value);
    if (!(extent >= 1 && extent < 1e18) ||
        extent != static_cast<double>(static_cast<Index>(extent)))
      detail::reject("'block' needs whole numbers from 1 up, got '", value, "'");
    options.block.push_back(static_cast<Index>(extent));
  } else if (keyword == "keep_sum") {
    options.keep_sum = truth_in(keyword, value);
  } else if (keyword == "reuse") {
    options.reuse = truth_in(keyword, value);
  } else {
    std::string known;
    for (const TargetKind& one : target_kinds) known += detail::text(one.keyword, ", ");
    detail::reject("'", keyword, "=", value, "' is no target or option; there are ", known,
                   "effort, keep, keep_sum, block and reuse");
  }
}

}  // namespace

Target target_of_kind(int kind, double value) {
  if (kind < 1 || kind > detail::count(target_kinds)) detail::reject(kind, " is no kind of target");
  Target target = Ranks();
  for (const TargetKind& one : target_kinds) {
    if (--kind == 0) target.*one.value = value;
  }
  return target;
}

Effort effort_from_string(const std::string& name) {
  const auto* found = std::find(effort_names.begin(), effort_names.end(), name);
  if (found == effort_names.end())
    detail::reject("the effort is fast, default or best, got '", name, "'");
  return static_cast<Effort>(found - effort_names.begin());
}

Coding parse_coding(const std::string& text) {
  const detail::DefaultFloatEnvironment environment;
  Coding coding;
  std::string keyword;
  for (const std::string& word : words_of_a_coding(text)) {
    const std::size_t equals = word.find('=');
    if (equals != std::string::npos) {
      keyword = word.substr(0, equals);
      std::replace(keyword.begin(), keyword.end(), '-', '_');
    } else if (keyword != "keep" && keyword != "block") {
      detail::reject("'", word, "' is no target or option; write such as max_error=0.1");
    }
    set_keyword(coding, keyword, word.substr(equals + 1));
  }
  return coding;
}

std::string to_string(const Coding& coding) {
  const Options& options = coding.options;
  std::string text;
  const auto add = [&](const char* keyword, const std::string& value) {
    text += detail::text(text.empty() ? "" : " ", keyword, "=", value);
  };
  for (const TargetKind& kind : target_kinds) {
    if (const auto& value = coding.target.*kind.value)
      add(kind.keyword, detail::shortest_text(*value));
  }
  if (options.effort != Effort::standard)
    add("effort", effort_names.at(static_cast<std::size_t>(options.effort)));
  for (const double value : options.keep) add("keep", detail::shortest_text(value));
  if (options.keep_sum) add("keep_sum", "true");
  if (!options.block.empty()) add("block", detail::join(options.block, ","));
  if (options.reuse) add("reuse", *options.reuse ? "true" : "false");
  return text;
}

namespace detail {

int kind_of(const Target& target) {
  int kind = count(target_kinds);
  while (kind > 0 && !(target.*target_kinds.at(kind - 1).value)) --kind;
  return kind;
}

std::string in_words(const Target& target) {
  std::string words;
  for (const TargetKind& kind : target_kinds) {
    if (const auto& value = target.*kind.value)
      words += text(words.empty() ? "" : " or ", kind.name, " of ", *value);
  }
  return words;
}

bool same_error(const Target& a, const Target& b) {
  return std::all_of(target_kinds.begin(), target_kinds.end(),
                     [&](const TargetKind& kind) { return a.*kind.value == b.*kind.value; });
}

std::string shortest_text(double value, bool as_float) {
  std::array<char, 32> letters{};
  if (as_float) {
    std::to_chars(letters.data(), &letters.back(), static_cast<float>(value));
  } else {
    std::to_chars(letters.data(), &letters.back(), value);
  }
  return letters.data();
}

}  // namespace detail
}  // namespace pintuck
