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

/// Each mode's or node's singular values, and the rank at which they are cut.
std::string spectra_svg(const Archive& archive);

}  // namespace pintuck::cli
