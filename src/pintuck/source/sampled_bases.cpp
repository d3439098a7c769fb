#include "pintuck/source/sampled_bases.hpp"

#include <algorithm>
#include <cmath>

#include "pintuck/kernels/sample.hpp"
#include "pintuck/source/exact_basis.hpp"
#include "pintuck/source/sketched_basis.hpp"

namespace pintuck::detail {
namespace {

RandomStream stream_of(const SampleRequest& request, std::uint64_t seed, Purpose purpose) {
  return {seed, static_cast<std::uint32_t>(request.node), purpose};
}

template <class T>
std::vector<Basis<T>> from_samples(Source<T>& source, const std::vector<SampleRequest>& requests,
                                   const RangeSettings& settings, std::uint64_t seed) {
  Device<T>& device = source.device();
  std::vector<double> costs;
  for (const SampleRequest& request : requests) {
    const Index rows = source.rows(request.modes);
    costs.push_back(static_cast<double>(rows) * static_cast<double>(request.fibers) *
                    static_cast<double>(std::min(rows, request.choice.most + settings.oversample)));
  }
  const std::vector<int> owners = source.peers().assign(costs);
  const auto mine = [&](int i) { return owners[i] == source.peers().rank(); };

  std::vector<RangeTask<T>> tasks;
  {
    const Region<T> region(device, "pintuck::sample");
    std::vector<Fibers> fibers;
    for (int i = 0; i < count(requests); ++i) {
      const SampleRequest& request = requests[i];
      fibers.push_back({request.modes,
                        sample_without_replacement(stream_of(request, seed, fiber_choice),
                                                   source.columns(request.modes), request.fibers),
                        owners[i]});
    }
    const std::vector<Tensor<T>> samples = source.gather(fibers);
    for (int i = 0; i < count(requests); ++i) {
      if (!mine(i)) continue;
      tasks.push_back({samples[i], requests[i].choice, stream_of(requests[i], seed, range_sketch)});
    }
  }

  const Region<T> region(device, "pintuck::bases");
  std::vector<Basis<T>> found = find_ranges(device, tasks, settings);
  std::vector<Basis<T>> bases(requests.size());
  for (int i = 0, next = 0; i < count(requests); ++i) {
    if (mine(i)) bases[i] = std::move(found[next++]);
    source.share(bases[i], owners[i]);
    if (std::isnan(bases[i].spectrum.beyond)) throw OutOfRange{};
    bases[i].spectrum.scale(static_cast<double>(source.columns(requests[i].modes)) /
                            static_cast<double>(requests[i].fibers));
  }
  return bases;
}

}  // namespace

template <class T>
std::vector<Basis<T>> sampled_bases(Source<T>& source, const std::vector<SampleRequest>& requests,
                                    const RangeSettings& settings, std::uint64_t seed) {
  const auto is_sample = [&](const SampleRequest& request) {
    return request.fibers < source.columns(request.modes);
  };
  std::vector<SampleRequest> samples;
  std::copy_if(requests.begin(), requests.end(), std::back_inserter(samples), is_sample);
  std::vector<Basis<T>> found;
  if (!samples.empty()) found = from_samples(source, samples, settings, seed);

  std::vector<Basis<T>> bases;
  auto next = found.begin();
  for (const SampleRequest& request : requests) {
    if (is_sample(request)) {
      bases.push_back(std::move(*next++));
    } else if (request.choice.share) {
      bases.push_back(exact_basis(source, request.modes, request.choice, Route::automatic));
    } else {
      bases.push_back(sketched_basis(source, request.modes, request.choice.most, settings,
                                     stream_of(request, seed, range_sketch)));
    }
  }
  return bases;
}

std::optional<Index> requested_fibers(const Extents& shape, const Modes& modes,
                                      const Options& options, int slot, int slots) {
  if (!options.sample_counts.empty()) {
    return one_for_each(options.sample_counts, slots, "sample counts", "modes or nodes")[slot];
  }
  if (!options.samples) return std::nullopt;
  const Extents extents = select(shape, modes);
  const double fibers =
      options.sample_rule == SampleRule::mode_size
          ? *options.samples *
                static_cast<double>(*std::max_element(extents.begin(), extents.end()))
          : std::pow(*options.samples, count(shape) - 2) * static_cast<double>(product(extents));
  return static_cast<Index>(std::clamp(std::ceil(fibers - 1e-9), 1.0, 1e18));
}

#define PINTUCK_INSTANTIATE(T)                                                                \
  template std::vector<Basis<T>> sampled_bases(Source<T>&, const std::vector<SampleRequest>&, \
                                               const RangeSettings&, std::uint64_t);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)

}  // namespace pintuck::detail
