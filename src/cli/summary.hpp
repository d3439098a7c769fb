#pragma once

// How the subcommands report.

#include "pintuck/archive.hpp"

namespace pintuck::cli {

struct Summary {
  const Description& archive;
  bool just_made = false;
  std::optional<Verdict> verdict = {};
};

std::string as_text(const Summary& summary);
std::string as_json(const Summary& summary);

/// A table of the variables and the sizes of both files, or one JSON object. Without an input, the
/// plain bytes stand for it.
std::string repack_summary(const std::vector<Repacked>& variables, const std::string& input,
                           const std::string& output, bool json, const char* verb = "wrote");
std::string plan_summary(const std::vector<Repacked>& plan, const std::string& input, bool json);
std::string estimate_summary(const std::vector<RatioEstimate>& estimates, bool json);
std::string error_svg(const ComparedSlice& slice, const std::string& name);

/// Each mode's or node's singular values, and the rank at which they are cut.
std::string spectra_svg(const Archive& archive);

}  // namespace pintuck::cli
