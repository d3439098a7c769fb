#include "cli/commands.hpp"

#include <iostream>
#include <map>

#include "pintuck/core/error.hpp"

namespace pintuck::cli {

detail::Target target_of(const Arguments& arguments) {
  if (arguments.tolerance) {
    return Tolerance(*arguments.tolerance,
                     arguments.max_ranks.empty()
                         ? Extents{}
                         : detail::parse_integers(arguments.max_ranks, "--max-ranks"));
  }
  if (!arguments.max_ranks.empty()) detail::reject("--max-ranks needs --tol");
  if (arguments.ranks.empty()) detail::reject("give --tol or --ranks");
  return Ranks(detail::parse_integers(arguments.ranks, "--ranks"));
}

Tree tree_of(const Arguments& arguments, int order) {
  if (arguments.tree.empty() || arguments.tree == "balanced") return Tree::balanced(order);
  return arguments.tree == "linear" ? Tree::linear(order) : Tree::parse(arguments.tree);
}

int run(const Arguments& arguments, detail::Peers& peers, const Distributor& distribute,
        int ranks_on_this_machine, const std::function<void()>& prepare) {
  struct Subcommand {
    void (*function)(Context&, const Arguments&);
    bool collective;
  };
  const std::map<std::string, Subcommand> subcommands{
      {"compress", {compress, true}},      {"decompress", {decompress, true}},
      {"verify", {verify, true}},          {"info", {info, false}},
      {"recompress", {recompress, false}}, {"generate", {generate, false}},
      {"import", {import_result, false}},  {"export", {export_result, false}}};
  const auto complain = [&](const std::string& message, int status) {
    if (peers.rank() == 0) std::cerr << "pintuck: " << detail::printable(message) << '\n';
    return status;
  };
  try {
    peers.together([&] {
      prepare();
      Context context(arguments, peers, distribute, ranks_on_this_machine);
      const Subcommand& subcommand = subcommands.at(arguments.command);
      if (subcommand.collective || context.is_root()) subcommand.function(context, arguments);
    });
  } catch (const InvalidArgument& error) {
    return complain(error.what(), 2);
  } catch (const std::bad_alloc&) {
    return complain("out of memory; try a smaller --memory", 1);
  } catch (const std::exception& error) {
    return complain(error.what(), 1);
  }
  return 0;
}

}  // namespace pintuck::cli
