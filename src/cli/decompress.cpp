#include "cli/commands.hpp"
#include "pintuck/core/error.hpp"
#include "pintuck/io/decoder.hpp"
#include "pintuck/io/sink.hpp"

namespace pintuck::cli {

void decompress(Context& context, const Arguments& arguments) {
  const bool raw = detail::sink_format(arguments.output) == detail::SinkFormat::raw;
  if (!raw && !arguments.input.order.empty()) detail::reject("--order applies to .raw output only");
  const Archive archive = detail::read_archive(arguments.archive, context.device());
  const detail::Provenance& from = archive.provenance;
  const detail::Selection selection =
      detail::parse_selection(arguments.slice, archive.model.about().shape);
  const Extents shape = detail::lengths_of(selection);
  const bool first_fastest = raw && (arguments.input.order.empty() ? from.raw_first_index_fastest
                                                                   : arguments.input.order == "F");
  const Modes layout = first_fastest ? detail::all_modes(detail::count(shape))
                                     : detail::last_fastest(detail::count(shape));

  std::optional<Output> output;
  std::unique_ptr<detail::Sink> sink;
  if (context.is_root()) {
    output.emplace(arguments.output, arguments.force, std::vector{arguments.archive});
    sink = detail::make_sink(*output, selection, from);
  }
  detail::Decoder decoder(context.device(), archive, selection,
                          detail::open_mask(arguments.archive, from));
  Progress progress(context, "writing", detail::product(shape));

  // The ranks take the panels in turn. After each round the root writes them all, in order.
  detail::Peers& peers = context.peers;
  std::vector<Box> round;
  std::vector<double> received;
  const auto finish_round = [&] {
    double* mine =
        peers.rank() < detail::count(round) ? decoder.values(round[peers.rank()], layout) : nullptr;
    for (int rank = 0; rank < detail::count(round); ++rank) {
      const Index bytes = 8 * round[rank].size();
      std::vector<detail::Peers::Message> sends;
      std::vector<detail::Peers::Message> receives;
      if (rank > 0 && context.is_root()) {
        received.resize(round[rank].size());
        receives.push_back({rank, received.data(), bytes});
      }
      if (rank > 0 && rank == peers.rank()) sends.push_back({0, mine, bytes});
      peers.exchange(sends, receives);
      if (sink) sink->write(round[rank], rank == 0 ? mine : received.data());
      progress.advance(round[rank].size());
    }
    round.clear();
  };
  const Index entries = std::min(context.tile_entries(archive.model.stored_numbers()),
                                 detail::ceil_div(detail::product(shape), peers.size()));
  detail::for_each_tile(Box::whole(shape), detail::tile_extents(shape, layout, entries), layout,
                        [&](const Box& box) {
                          round.push_back(box);
                          if (detail::count(round) == peers.size()) finish_round();
                        });
  finish_round();
  progress.clear();
  if (!sink) return;
  sink->close();
  output->commit();
  const Extents written = detail::select(shape, detail::kept_modes(selection));
  context.say(detail::text(
      "wrote ", detail::printable(arguments.output), ": ",
      written.empty() ? "one" : detail::shape_text(written),
      from.float32_values ? " float32" : " float64",
      raw ? first_fastest ? ", first index fastest" : ", last index fastest" : "", "\n"));
}

}  // namespace pintuck::cli
