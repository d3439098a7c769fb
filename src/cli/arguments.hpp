#pragma once

#include <optional>
#include <string>
#include <vector>

#include "pintuck/archive.hpp"

namespace pintuck::cli {

struct InputArguments {
  std::vector<std::string> paths;
  std::vector<std::string> variables;
  std::string list;
  std::string shape;
  std::string dtype;
  std::string order;
  Index offset = 0;
  std::vector<double> missing;
  bool join = false;
  bool keep_type = false;
};

/// The command line, checked for its form only. Empty text was not given.
struct Arguments {
  std::string command;
  InputArguments input;
  std::string archive;
  std::string output;
  std::string memory;
  bool force = false;
  bool dry_run = false;
  bool json = false;

  Target errors = Ranks();
  std::string effort = "default";
  std::vector<std::string> keep;
  std::string block;
  bool no_reuse = false;
  std::optional<double> time;
  std::optional<Index> after;
  std::string ranks;
  std::string max_ranks;
  std::string format;
  std::string tree;
  std::string method = "auto";
  std::string sample_rule = "size";
  std::string sample_counts;
  std::string route = "auto";
  std::string mode_order;
  std::string uncompressed;
  Options options;

  std::vector<std::string> weights;
  std::string scaling;
  int scale_mode = 0;
  std::string parameter_file;
  std::string slice;
  std::string plot;
  std::string kind;
  double noise = 0;
  std::string prefix;
};

/// Returns the exit status if the program is done: after --help, or on wrong usage.
std::optional<int> parse_arguments(int argc, char** argv, bool print, Arguments& arguments);

}  // namespace pintuck::cli
