#include "pintuck/archive/contents.hpp"
#include "pintuck/synthetic/tensors.hpp"

namespace pintuck {
namespace detail {
namespace {

Expander<double> maker_of(Device<double>& device, const Synthetic& tensor) {
  const auto& [kind, shape, asked_ranks, noise, seed, float32] = tensor;
  const bool ranked = kind == "paper-tucker" || kind == "low-rank";
  if (!ranked && !asked_ranks.empty()) reject("--ranks does not apply to ", kind);
  if (kind != "low-rank" && noise != 0) reject("--noise does not apply to ", kind);
  if (!(noise >= 0 && std::isfinite(noise))) reject("--noise must be 0 or more, got ", noise);
  const Ranks given(asked_ranks.empty() ? Extents{5} : asked_ranks);
  check_request(shape, given, {});
  const Extents ranks = one_for_each(given.values, count(shape), "ranks", "modes");
  if (kind == "paper-tucker") return paper_tucker(device, shape, ranks, seed);
  if (kind == "low-rank") return low_rank(device, shape, ranks, noise, seed);
  if (kind == "paper-htucker") return paper_htucker(device);
  if (kind == "noise") return pure_noise(device, shape, seed);
  if (kind == "spot") return spot(device, shape, seed);
  reject("there is no test tensor '", kind, "'");
}

}  // namespace
}  // namespace detail

void generate(const Context& context, const Synthetic& tensor, const Output& output) {
  using namespace detail;
  context.together([&] {
    const Resources& resources = resources_of(context);
    const Expander<double> make = maker_of(resources.device(), tensor);
    const Extents& shape = tensor.shape;
    const Modes layout = last_fastest(count(shape));
    ReservedOutput reserved(resources, output, {});
    if (resources.is_root()) {
      ArrayDescription array;
      array.type.in_floats = tensor.float32;
      const auto sink = make_sink(*reserved.file(), parse_selection("", shape), array, layout);
      Tensor<double> buffer;
      for_each_tile(
          Box::whole(shape), tile_extents(shape, layout, resources.tile_entries()), layout,
          [&](const Box& box) {
            sink->write(box, expand_to_host(resources.device(), make, box, layout, buffer).data());
            resources.progress("writing", box.size(), product(shape));
          });
      sink->close();
    }
    reserved.commit();
  });
}

}  // namespace pintuck
