#pragma once

#include "cli/context.hpp"
#include "pintuck/io/archive.hpp"
#include "pintuck/io/text.hpp"

namespace pintuck::cli {

using Archive = detail::Archive<double>;

// Every rank calls these three.
void compress(Context& context, const Arguments& arguments);
void decompress(Context& context, const Arguments& arguments);
void verify(Context& context, const Arguments& arguments);

// Only the root calls these.
void info(Context& context, const Arguments& arguments);
void recompress(Context& context, const Arguments& arguments);
void generate(Context& context, const Arguments& arguments);
void import_result(Context& context, const Arguments& arguments);
void export_result(Context& context, const Arguments& arguments);

/// Runs the subcommand, prints any error, and returns the exit status. `prepare` runs first.
int run(const Arguments& arguments, detail::Peers& peers, const Distributor& distribute,
        int ranks_on_this_machine, const std::function<void()>& prepare);

/// From --tol, --ranks and --max-ranks.
detail::Target target_of(const Arguments& arguments);
/// From --tree, for a tensor of this order.
Tree tree_of(const Arguments& arguments, int order);

/// TuckerMPI's result files, reserved before the work and written after it.
class ResultFiles {
 public:
  ResultFiles(const std::string& prefix, int order, bool force,
              const std::vector<std::string>& inputs);
  void write(Context& context, const Archive& archive);

 private:
  std::vector<std::unique_ptr<Output>> outputs_;
};

}  // namespace pintuck::cli
