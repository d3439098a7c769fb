#include "cli/summary.hpp"

#include <iomanip>
#include <nlohmann/json.hpp>

#include "cli/words.hpp"

namespace pintuck::cli {
namespace {

double entries_of(const Description& archive) {
  double entries = 1;
  for (const Index extent : archive.shape) entries *= static_cast<double>(extent);
  return entries;
}

bool is_coded(const Description& archive) { return archive.format == "coded"; }

std::string type_of(const Description& archive) {
  return !archive.value_type.empty() ? archive.value_type : archive.float32 ? "float32" : "float64";
}

double byte_ratio(const Description& archive) {
  const bool has_overflowed = archive.input_bytes == std::numeric_limits<Index>::max();
  return (has_overflowed ? entries_of(archive) * (archive.float32 ? 4 : 8)
                         : static_cast<double>(archive.input_bytes)) /
         static_cast<double>(archive.bytes.value());
}

double bits_per_value(const Description& archive) {
  return 8 * static_cast<double>(archive.bytes.value()) / entries_of(archive);
}

double compression_ratio(const Description& archive) {
  return is_coded(archive) ? byte_ratio(archive)
                           : entries_of(archive) / static_cast<double>(archive.stored_numbers);
}

std::string scientific(double value) { return text(std::scientific, std::setprecision(4), value); }

std::string tree_lines(const Description& archive, int node, const std::string& indent) {
  const Tree::Node& here = archive.tree->node(node);
  const std::string line =
      text(indent, here.is_leaf() ? "mode " : "", archive.tree->to_string(node), "  rank ",
           node == 0 ? 1 : archive.ranks[node - 1], "\n");
  return here.is_leaf() ? line
                        : line + tree_lines(archive, here.left, indent + "  ") +
                              tree_lines(archive, here.right, indent + "  ");
}

Extents weighted_modes(const Description& archive) {
  Extents modes;
  for (std::size_t k = 0; k < archive.weights.size(); ++k) {
    if (!archive.weights[k].empty()) modes.push_back(static_cast<Index>(k));
  }
  return modes;
}

std::string error_line(const Description& archive) {
  const Report& report = archive.report;
  if (!report.error_known) return "unknown, since the decomposition was imported";
  return text(report.error_is_estimate ? "an estimate from samples: "
              : report.error_is_bound  ? "at most "
                                       : "",
              scientific(report.relative_error),
              report.error_over_valid_entries ? " over the valid entries" : "",
              report.error_in_scaled_units ? " in scaled units" : "",
              report.error_is_weighted ? ", weighted" : "",
              archive.tolerance ? text(" (tolerance ", *archive.tolerance, ")") : "",
              report.tolerance_met ? "" : " (its tolerance was missed)");
}

/// `asked` is the target, if it was of this kind.
std::string figure_line(const std::string& figure, const std::optional<double>& asked) {
  return figure + (asked ? text(" (target ", *asked, ")") : "");
}

}  // namespace

std::string as_json(const Summary& summary) {
  const auto& [archive, just_made, verdict] = summary;
  const Report& report = archive.report;
  const Seconds& seconds = verdict ? verdict->seconds : archive.seconds;
  using Json = nlohmann::ordered_json;
  const Json reported = report.error_known ? Json(report.relative_error) : Json();
  Json object{
      {"shape", archive.shape},
      {"ranks", archive.ranks},
      {"format", archive.format},
      {"method", to_string(report.method)},
      {"relative_error", verdict ? Json(verdict->relative_error) : reported},
      {"error_is_bound", !verdict && report.error_known && report.error_is_bound},
      {"error_is_estimate", !verdict && report.error_is_estimate},
      {"error_units", report.error_in_scaled_units ? "scaled" : "original"},
      {"tolerance", archive.tolerance ? Json(*archive.tolerance) : Json()},
      {"compression_ratio", compression_ratio(archive)},
      {"stored_numbers", is_coded(archive) ? Json() : Json(archive.stored_numbers)},
      {"input_bytes", archive.input_bytes},
      {"rmse", verdict       ? Json(verdict->rmse)
               : report.rmse ? Json(*report.rmse)
                             : Json()},
      {"passes", report.passes},
      {"repairs", report.repairs},
      {"ranks_lowered", report.ranks_lowered},
      {"missing", archive.missing},
      {"dtype", type_of(archive)},
      {"variable", archive.variable},
      {"dimensions", archive.dimensions},
      {"seconds",
       {{"read", seconds.read}, {"decompose", seconds.decompose}, {"write", seconds.write}}}};
  if (report.evaluations > 0) object["evaluations"] = report.evaluations;
  if (archive.tree) object["tree"] = archive.tree->to_string();
  if (!archive.scaling.empty())
    object["scaling"] = {{"kind", archive.scaling}, {"mode", archive.scale_mode}};
  if (!archive.weights.empty()) object["weighted_modes"] = weighted_modes(archive);
  if (archive.bytes) {
    object["bytes"] = object["archive_bytes"] = *archive.bytes;
    object["byte_ratio"] = byte_ratio(archive);
    object["bits_per_value"] = bits_per_value(archive);
  }
  if (verdict || report.max_error)
    object["max_error"] = verdict ? verdict->max_abs_error : *report.max_error;
  if (report.psnr) object["psnr"] = *report.psnr;
  if (verdict || report.bias) object["bias"] = verdict ? verdict->bias : *report.bias;
  if (archive.target) object["target"] = to_string(Coding{*archive.target, archive.options});
  if (is_coded(archive)) object["block"] = archive.block;
  if (report.bytes_sent > 0) object["bytes_sent"] = report.bytes_sent;
  if (verdict) {
    object["reported_error"] = reported;
    object["relative_error_original_units"] = verdict->in_original_units;
    object["max_abs_error"] = verdict->max_abs_error;
    object["mask_mismatches"] = verdict->mask_mismatches;
    object["verified"] = verdict->failure.empty();
  }
  return object.dump(-1, ' ', true, Json::error_handler_t::replace) + "\n";
}

std::string as_text(const Summary& summary) {
  const auto& [archive, just_made, verdict] = summary;
  const Report& report = archive.report;
  std::string lines;
  const auto line = [&](const char* label, const auto&... parts) {
    lines += text(std::left, std::setw(10), label) + printable(text(parts...)) + "\n";
  };
  if (!archive.variable.empty()) line("variable", archive.variable);
  line("shape", join(archive.shape, "x"),
       archive.dimensions.empty() ? "" : " (" + join(archive.dimensions, ", ") + ")", ", ",
       type_of(archive),
       archive.value_type.rfind("complex", 0) == 0
           ? ", whose two parts lie along the last mode; the errors are those of a part"
           : "");
  if (archive.missing > 0) line("missing", archive.missing, " entries");
  if (!archive.scaling.empty())
    line("scaling", archive.scaling, ", by slice of mode ", archive.scale_mode);
  if (!archive.weights.empty())
    line("weights", "along the modes ", join(weighted_modes(archive), ","));
  if (is_coded(archive)) {
    line("format", "coded, in blocks of ", join(archive.block, "x"));
  } else {
    line("format", archive.format, ", method ", to_string(report.method));
    line("ranks", join(archive.ranks, ","),
         report.ranks_lowered ? " (lowered to what the shape allows)" : "");
    if (archive.tree && !verdict) lines += tree_lines(archive, 0, std::string(10, ' '));
    line("numbers", archive.stored_numbers, " stored");
  }
  if (archive.bytes) {
    line("bytes",
         archive.input_bytes < std::numeric_limits<Index>::max() ? text(archive.input_bytes)
                                                                 : "over 9e18",
         " in, ", *archive.bytes, " out");
    line("ratio", std::fixed, std::setprecision(2), byte_ratio(archive), " (", std::defaultfloat,
         std::setprecision(3), bits_per_value(archive), " bits per value)");
  }
  line(verdict ? "reported" : "error", error_line(archive));
  const Target asked = archive.target.value_or(Ranks());
  const char* at_most = report.error_is_estimate ? "about "
                        : report.error_is_bound  ? "at most "
                                                 : "";
  if (report.rmse) line("RMSE", figure_line(at_most + scientific(*report.rmse), asked.rmse));
  if (report.psnr)
    line("PSNR", figure_line(text(report.error_is_bound ? "at least " : "", std::fixed,
                                  std::setprecision(2), *report.psnr, " dB"),
                             asked.psnr));
  if (report.max_error)
    line("max error", figure_line(at_most + scientific(*report.max_error), asked.max_error));
  if (report.bias) line("bias", scientific(*report.bias));
  if (const Options& options = archive.options;
      asked.rel_error || asked.ratio || options.keep_sum || !options.keep.empty())
    line("target", to_string(Coding{asked, options}));
  if (verdict) {
    line("measured", scientific(verdict->relative_error),
         report.error_in_scaled_units
             ? " in scaled units, " + scientific(verdict->in_original_units) +
                   " in the original ones"
         : report.error_is_weighted
             ? " weighted, " + scientific(verdict->in_original_units) + " without weights"
             : "",
         "; RMSE ", scientific(verdict->rmse), "; largest in one entry ",
         scientific(verdict->max_abs_error), "; bias ", scientific(verdict->bias));
    line("verdict", !verdict->failure.empty() ? "FAILED"
                    : report.error_known      ? "the archive matches the input"
                                              : "measured; the archive makes no claim");
  } else if (just_made) {
    line("passes", report.passes,
         report.repairs > 0 ? " (the first attempt missed something, and was repaired)" : "");
    line("seconds", std::fixed, std::setprecision(3), "read ", archive.seconds.read, ", decompose ",
         archive.seconds.decompose, ", write ", archive.seconds.write);
  }
  return lines;
}

}  // namespace pintuck::cli
