#pragma once

#include "field_list.hpp"

namespace pintuck::perf {

/// Runs the decompositions and the coder on each field on the model of a GPU, and prints a line of
/// JSON for each call. The host's share runs on `threads`.
void print_gpu_model(const std::vector<Field>& fields, const detail::host::Workers& threads,
                     bool with_the_coder, bool tiny);

}  // namespace pintuck::perf
