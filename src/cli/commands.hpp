#pragma once

#include "cli/arguments.hpp"
#include "pintuck/context.hpp"

namespace pintuck::cli {

/// Runs the subcommand in the context that `start` makes, prints any error, and returns the exit
/// status.
int run(const Arguments& arguments, bool is_root,
        const std::function<Context(ContextSettings)>& start);

}  // namespace pintuck::cli
