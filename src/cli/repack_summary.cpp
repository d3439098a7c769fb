#include <filesystem>
#include <iomanip>
#include <nlohmann/json.hpp>

#include "cli/summary.hpp"
#include "cli/words.hpp"

namespace pintuck::cli {

std::string repack_summary(const std::vector<Repacked>& variables, const std::string& input,
                           const std::string& output, bool json) {
  const auto before = std::filesystem::file_size(input);
  const auto after = std::filesystem::file_size(output);
  const double ratio = static_cast<double>(before) / static_cast<double>(after);
  if (json) {
    nlohmann::json all{{"input_bytes", before},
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
                                  {"relative_error", v.relative_error}});
    }
    return all.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace) + "\n";
  }
  std::vector<std::vector<std::string>> rows{
      {"variable", "shape", "plain bytes", "bytes", "RMSE", "largest error", "relative"}};
  for (const Repacked& v : variables) {
    auto& row = rows.emplace_back(
        std::vector{printable(v.name), join(v.shape, "x"), text(v.plain_bytes), text(v.bytes)});
    if (!v.coded) row.emplace_back("exact");
    for (const double error : {v.rmse, v.max_error, v.relative_error}) {
      if (v.coded) row.push_back(text(std::setprecision(3), error));
    }
  }
  std::vector<std::size_t> widths(rows[0].size());
  for (const auto& row : rows) {
    for (std::size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], row[i].size());
  }
  std::string table;
  for (const auto& row : rows) {
    for (std::size_t i = 0; i < row.size(); ++i)
      table += text(i > 0 ? "  " : "", i < 2 ? std::left : std::right,
                    std::setw(static_cast<int>(widths[i])), row[i]);
    table += "\n";
  }
  return text(table, "wrote ", printable(output), ": ", after, " bytes of ", before,
              ", a ratio of ", std::setprecision(3), ratio, "\n");
}

}  // namespace pintuck::cli
