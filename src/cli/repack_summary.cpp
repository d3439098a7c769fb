#include <filesystem>
#include <iomanip>
#include <nlohmann/json.hpp>

#include "cli/summary.hpp"
#include "cli/words.hpp"

namespace pintuck::cli {
namespace {

using Rows = std::vector<std::vector<std::string>>;

/// Two columns of names, and then numbers. The last of a row may run on.
std::string table_of(const Rows& rows, std::size_t columns) {
  std::vector<std::size_t> widths(columns + 1);
  for (const auto& row : rows) {
    for (std::size_t i = 0; i < std::min(row.size(), columns); ++i)
      widths[i] = std::max(widths[i], row[i].size());
  }
  std::string table;
  for (const auto& row : rows) {
    for (std::size_t i = 0; i < row.size(); ++i)
      table += text(i > 0 ? "  " : "", i < 2 ? std::left : std::right,
                    std::setw(static_cast<int>(widths[i])), row[i]);
    table += "\n";
  }
  return table;
}

std::string dumped(const nlohmann::json& all) {
  return all.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace) + "\n";
}

}  // namespace

std::string repack_summary(const std::vector<Repacked>& variables, const std::string& input,
                           const std::string& output, bool json, const char* verb) {
  Index before = 0;
  for (const Repacked& v : variables) before += v.plain_bytes;
  if (!input.empty()) before = static_cast<Index>(std::filesystem::file_size(input));
  const auto after = std::filesystem::file_size(output);
  const double ratio = static_cast<double>(before) / static_cast<double>(after);
  if (json) {
    nlohmann::json all{{"file", output},
                       {"input_bytes", before},
                       {"bytes", after},
                       {"byte_ratio", ratio},
                       {"variables", nlohmann::json::array()}};
    for (const Repacked& v : variables) {
      all["variables"].push_back({{"name", v.name},
                                  {"shape", v.shape},
                                  {"coded", v.coded},
                                  {"plain_bytes", v.plain_bytes},
                                  {"bytes", v.bytes},
                                  {"rmse", v.rmse},
                                  {"max_error", v.max_error},
                                  {"relative_error", v.relative_error},
                                  {"bias", v.bias},
                                  {"target", v.target},
                                  {"reason", v.reason},
                                  {"failure", v.failure}});
    }
    return dumped(all);
  }
  Rows rows{{"variable", "shape", "plain bytes", "bytes", "RMSE", "largest error", "relative",
             "bias", "target, or why exact"}};
  for (const Repacked& v : variables) {
    auto& row = rows.emplace_back(
        std::vector{printable(v.name), join(v.shape, "x"), text(v.plain_bytes), text(v.bytes)});
    for (const double error : {v.rmse, v.max_error, v.relative_error, v.bias})
      row.push_back(!v.coded            ? row.size() == 4 ? "exact" : ""
                    : std::isnan(error) ? "?"
                                        : text(std::setprecision(3), error));
    row.push_back(printable(!v.failure.empty() ? "FAILED: " + v.failure
                            : v.reason.empty() ? v.target
                                               : v.reason));
  }
  return text(table_of(rows, rows[0].size() - 1), verb, " ", printable(output), ": ", after,
              " bytes of ", before, ", a ratio of ", std::setprecision(3), ratio, "\n");
}

std::string plan_summary(const std::vector<Repacked>& plan, const std::string& input, bool json) {
  nlohmann::json variables = nlohmann::json::array();
  Rows rows{{"variable", "shape", "plain bytes", "would be", "why"}};
  Index all = 0;
  Index coded = 0;
  for (const Repacked& v : plan) {
    variables.push_back({{"name", v.name},
                         {"shape", v.shape},
                         {"coded", v.coded},
                         {"plain_bytes", v.plain_bytes},
                         {"target", v.coded ? v.target : ""},
                         {"reason", v.reason}});
    rows.push_back({printable(v.name), join(v.shape, "x"), text(v.plain_bytes),
                    v.coded ? "coded to " + v.target : "exact", printable(v.reason)});
    all += v.plain_bytes;
    coded += v.coded ? v.plain_bytes : 0;
  }
  return json ? dumped({{"file", input}, {"variables", variables}})
              : text(table_of(rows, rows[0].size() - 1), "would code ", coded, " of the ", all,
                     " plain bytes of ", printable(input), "; nothing was written\n");
}

std::string estimate_summary(const std::vector<RatioEstimate>& estimates, bool json) {
  nlohmann::json all = nlohmann::json::array();
  Rows rows{{"variable", "shape", "deviation", "--max-error", "ratio"}};
  for (const RatioEstimate& v : estimates) {
    nlohmann::json ladder = nlohmann::json::array();
    std::vector<std::string> start{printable(v.name.empty() ? "(the array)" : v.name),
                                   join(v.shape, "x"), text(std::setprecision(3), v.deviation)};
    if (v.ratios.empty()) rows.push_back(start);
    for (const auto& [bound, ratio] : v.ratios) {
      ladder.push_back({{"max_error", bound}, {"ratio", ratio}});
      auto& row = rows.emplace_back(std::exchange(start, {"", "", ""}));
      row.insert(row.end(),
                 {text(bound), text(std::fixed, std::setprecision(ratio < 20 ? 1 : 0), ratio)});
    }
    all.push_back(
        {{"name", v.name}, {"shape", v.shape}, {"deviation", v.deviation}, {"ladder", ladder}});
  }
  return json ? dumped({{"variables", all}})
              : table_of(rows, rows[0].size()) +
                    "This is no pintuck archive. The ratios are estimates from samples; a whole "
                    "array often does better.\n";
}

}  // namespace pintuck::cli
