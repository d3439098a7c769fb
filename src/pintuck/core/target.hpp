#pragma once

// The kinds of target, and targets as text. Every format and interface takes them from here.

#include <array>

#include "pintuck/core/options.hpp"

namespace pintuck {

struct TargetKind {
  using Member = std::optional<double> Target::*;
  Member value;
  const char* keyword;  ///< in Python and in text; with hyphens it is the command line's flag
  const char* name;     ///< for messages
  const char* meaning;
};

/// A kind's number in files and in C is its place here, counted from 1.
inline constexpr std::array<TargetKind, 6> target_kinds{{
    {&Target::tolerance, "tol", "a tolerance", "Relative error in the Frobenius norm, guaranteed"},
    {&Target::rmse, "rmse", "an RMSE", "Root mean square error, in the data's units"},
    {&Target::psnr, "psnr", "a PSNR", "Peak signal-to-noise ratio in dB, from the data's range"},
    {&Target::max_error, "max_error", "a largest error", "A bound on every entry; 0 loses nothing"},
    {&Target::rel_error, "rel_error", "a relative error",
     "A bound on every entry, as a fraction of its own size; with a largest error, the larger "
     "holds"},
    {&Target::ratio, "ratio", "a ratio",
     "The least error that makes the data this many times smaller"},
}};

/// Throws for a number that no kind has.
Target target_of_kind(int kind, double value);

/// A target and the options of the coder.
struct Coding {
  Target target = Ranks();
  Options options = {};
};

/// From text such as "max_error=0.1, effort=fast, keep=0;1, keep_sum=true". The keywords are those
/// of the kinds above, and effort, keep, keep_sum, block and reuse. Hyphens may stand for
/// underscores.
Coding parse_coding(const std::string& text);
/// The text that `parse_coding` reads.
std::string to_string(const Coding& coding);
Effort effort_from_string(const std::string& name);

namespace detail {

/// The number of its kind, or 0 for ranks. A relative error may come with a largest error.
int kind_of(const Target& target);
/// Such as "an RMSE of 0.1".
std::string in_words(const Target& target);
bool same_error(const Target& a, const Target& b);
/// As few digits as name it.
std::string shortest_text(double value, bool as_float = false);

}  // namespace detail
}  // namespace pintuck
