#include "cli/commands.hpp"
#include "pintuck/core/error.hpp"
#include "pintuck/core/staged.hpp"
#include "pintuck/io/sink.hpp"
#include "pintuck/made/made_tensors.hpp"

namespace pintuck::cli {
namespace {

detail::Expander<double> maker(Device& device, const Arguments& arguments, const Extents& shape) {
  const std::string& kind = arguments.kind;
  const std::uint64_t seed = arguments.options.seed;
  const bool ranked = kind == "paper-tucker" || kind == "low-rank";
  if (!ranked && !arguments.ranks.empty()) detail::reject("--ranks does not apply to ", kind);
  if (kind != "low-rank" && arguments.noise != 0)
    detail::reject("--noise does not apply to ", kind);
  if (!(arguments.noise >= 0 && std::isfinite(arguments.noise)))
    detail::reject("--noise must be 0 or more, got ", arguments.noise);
  const Ranks given(arguments.ranks.empty() ? Extents{5}
                                            : detail::parse_integers(arguments.ranks, "--ranks"));
  detail::check_request(shape, given, {});
  const Extents ranks = detail::one_for_each(given.values, detail::count(shape), "ranks", "modes");
  if (kind == "paper-tucker") return detail::paper_tucker(device, shape, ranks, seed);
  if (kind == "low-rank") return detail::low_rank(device, shape, ranks, arguments.noise, seed);
  if (kind == "paper-htucker") return detail::paper_htucker(device);
  return kind == "noise" ? detail::pure_noise(device, shape, seed)
                         : detail::spot(device, shape, seed);
}

}  // namespace

void generate(Context& context, const Arguments& arguments) {
  Device& device = context.device();
  const Extents shape = detail::parse_integers(arguments.input.shape, "--shape");
  const detail::Expander<double> make = maker(device, arguments, shape);
  detail::Provenance provenance;
  provenance.float32_values = arguments.input.dtype == "float32";
  Output output(arguments.output, arguments.force, {});
  const auto sink = detail::make_sink(output, detail::parse_selection("", shape), provenance);
  Progress progress(context, "writing", detail::product(shape));
  const Modes layout = detail::last_fastest(detail::count(shape));
  detail::Tensor<double> buffer;
  detail::for_each_tile(
      Box::whole(shape), detail::tile_extents(shape, layout, context.tile_entries()), layout,
      [&](const Box& box) {
        const detail::Tensor<double> panel =
            device.reuse(buffer, "pintuck::panel", box.extents, layout);
        make(box.offsets, panel);
        sink->write(box,
                    detail::Staged<double>(device, panel, detail::Staged<double>::needed).data());
        progress.advance(box.size());
      });
  sink->close();
  output.commit();
}

}  // namespace pintuck::cli
