#pragma once

// How the subcommands report, as text or as JSON.

#include "cli/commands.hpp"
#include "pintuck/io/decoder.hpp"

namespace pintuck::cli {

struct Seconds {
  double read = 0;
  double decompose = 0;
  double write = 0;
};

struct Summary {
  const Archive& archive;
  std::optional<Index> archive_bytes = {};
  Seconds seconds = {};
  bool timed = false;
  /// What verify measured, and whether the archive kept its word.
  std::optional<detail::Verdict> verdict = {};
  bool verified = false;
};

void print(const Context& context, const Summary& summary, bool json);

/// Each mode's or node's singular values, and the rank at which they are cut.
std::string spectra_svg(const Archive& archive);

}  // namespace pintuck::cli
