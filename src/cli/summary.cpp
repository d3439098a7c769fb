#include "cli/summary.hpp"

#include <iomanip>
#include <nlohmann/json.hpp>

#include "pintuck/core/error.hpp"
#include "pintuck/io/metadata.hpp"

namespace pintuck::cli {
namespace {

using detail::text;

double compression_ratio(const Archive& archive) {
  return static_cast<double>(detail::product(archive.model.about().shape)) /
         static_cast<double>(archive.model.stored_numbers());
}

std::string scientific(double value) { return text(std::scientific, std::setprecision(4), value); }

std::string as_json(const Summary& s) {
  const detail::Provenance& from = s.archive.provenance;
  const Report& report = s.archive.model.about().report;
  using Json = nlohmann::ordered_json;
  const Json reported = from.error_known ? Json(report.relative_error) : Json();
  Json object{
      {"shape", s.archive.model.about().shape},
      {"ranks", s.archive.model.ranks()},
      {"format", s.archive.model.format()},
      {"method", to_string(report.method)},
      {"relative_error", s.verdict ? Json(s.verdict->relative_error) : reported},
      {"error_is_bound", !s.verdict && report.error_is_bound},
      {"error_units", from.scaling ? "scaled" : "original"},
      {"tolerance", from.tolerance ? Json(*from.tolerance) : Json()},
      {"compression_ratio", compression_ratio(s.archive)},
      {"stored_numbers", s.archive.model.stored_numbers()},
      {"passes", report.passes},
      {"repairs", report.repairs},
      {"ranks_lowered", report.ranks_lowered},
      {"missing", from.missing},
      {"dtype", from.float32_values ? "float32" : "float64"},
      {"variable", from.variable},
      {"dimensions", detail::dimension_names(from.metadata)},
      {"seconds",
       {{"read", s.seconds.read}, {"decompose", s.seconds.decompose}, {"write", s.seconds.write}}}};
  if (const auto* t = s.archive.model.htucker()) object["tree"] = t->tree.to_string();
  if (from.scaling)
    object["scaling"] = {{"kind", from.scaling->kind}, {"mode", from.scaling->mode}};
  if (s.archive_bytes) object["archive_bytes"] = *s.archive_bytes;
  if (report.bytes_sent > 0) object["bytes_sent"] = report.bytes_sent;
  if (s.verdict) {
    object["reported_error"] = reported;
    object["relative_error_original_units"] = s.verdict->in_original_units;
    object["max_abs_error"] = s.verdict->max_abs_error;
    object["mask_mismatches"] = s.verdict->mask_mismatches;
    object["verified"] = s.verified;
  }
  return object.dump(-1, ' ', true, Json::error_handler_t::replace) + "\n";
}

std::string tree_lines(const detail::HTuckerData<double>& t, int node, const std::string& indent) {
  const Tree::Node& here = t.tree.node(node);
  const std::string line = text(indent, here.is_leaf() ? "mode " : "", t.tree.to_string(node),
                                "  rank ", t.rank(node), "\n");
  return here.is_leaf() ? line
                        : line + tree_lines(t, here.left, indent + "  ") +
                              tree_lines(t, here.right, indent + "  ");
}

std::string error_line(const Archive& archive) {
  const detail::Provenance& from = archive.provenance;
  const Report& report = archive.model.about().report;
  if (!from.error_known) return "unknown, since the decomposition was imported";
  return text(report.error_is_bound ? "at most " : "", scientific(report.relative_error),
              from.missing > 0 ? " over the valid entries" : "",
              from.scaling ? " in scaled units" : "",
              from.tolerance ? text(" (tolerance ", *from.tolerance, ")") : "");
}

std::string as_text(const Summary& s) {
  const detail::Provenance& from = s.archive.provenance;
  const Report& report = s.archive.model.about().report;
  std::string lines;
  const auto line = [&](const char* label, const auto&... parts) {
    lines += text(std::left, std::setw(10), label) + detail::printable(text(parts...)) + "\n";
  };
  std::string names;
  for (const std::string& name : detail::dimension_names(from.metadata))
    names += (names.empty() ? " (" : ", ") + name;
  if (!from.variable.empty()) line("variable", from.variable);
  line("shape", detail::shape_text(s.archive.model.about().shape), names, names.empty() ? "" : ")",
       from.float32_values ? ", float32" : ", float64");
  if (from.missing > 0) line("missing", from.missing, " entries");
  if (from.scaling) line("scaling", from.scaling->kind, ", by slice of mode ", from.scaling->mode);
  line("format", s.archive.model.format(), ", method ", to_string(report.method));
  line("ranks", detail::join(s.archive.model.ranks(), ","),
       report.ranks_lowered ? " (lowered to what the shape allows)" : "");
  if (const auto* t = s.archive.model.htucker(); t != nullptr && !s.verdict)
    lines += tree_lines(*t, 0, std::string(10, ' '));
  line("ratio", std::fixed, std::setprecision(2), compression_ratio(s.archive), " (",
       s.archive.model.stored_numbers(), " numbers stored",
       s.archive_bytes ? text(", in an archive of ", *s.archive_bytes, " bytes)") : ")");
  line(s.verdict ? "reported" : "error", error_line(s.archive));
  if (s.verdict) {
    line("measured", scientific(s.verdict->relative_error),
         from.scaling ? " in scaled units, " + scientific(s.verdict->in_original_units) +
                            " in the original ones"
                      : "",
         "; largest in one entry ", scientific(s.verdict->max_abs_error));
    line("verdict", !s.verified        ? "FAILED"
                    : from.error_known ? "the archive matches the input"
                                       : "measured; the archive makes no claim");
  } else if (s.timed) {
    line("passes", report.passes,
         report.repairs > 0 ? " (the first attempt missed something, and was repaired)" : "");
    line("seconds", std::fixed, std::setprecision(3), "read ", s.seconds.read, ", decompose ",
         s.seconds.decompose, ", write ", s.seconds.write);
  }
  return lines;
}

}  // namespace

void print(const Context& context, const Summary& summary, bool json) {
  context.say(json ? as_json(summary) : as_text(summary));
}

}  // namespace pintuck::cli
