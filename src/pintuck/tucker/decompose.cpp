#include "pintuck/tucker/decompose.hpp"

#include "pintuck/accuracy/certify.hpp"
#include "pintuck/accuracy/weighed.hpp"
#include "pintuck/source/memory_source.hpp"
#include "pintuck/tucker/automatic.hpp"

namespace pintuck::detail {
namespace {

void check_method(const Target& target, Method method) {
  if (method == Method::sub_r_rtl || method == Method::rtl || method == Method::ltr) {
    reject("the method ", to_string(method), " makes the htucker format, not tucker");
  }
  if (method == Method::cross) reject("the method cross makes no plan and no coded stream");
  if (target.tolerance && method != Method::automatic && method != Method::hosvd &&
      method != Method::st_hosvd) {
    reject("the method ", to_string(method),
           " needs ranks; a tolerance works with auto, hosvd and st-hosvd");
  }
}

template <class T>
TuckerData<T> deterministic(Source<T>& source, const Choices& choices, const Options& options) {
  return options.method == Method::hosvd
             ? hosvd(source, choices, options.route)
             : st_hosvd(source, choices, options.route, options.mode_order);
}

template <class T>
TuckerData<T> by_ranks(Source<T>& source, const Extents& ranks, const Options& options) {
  if (options.method == Method::sub_r_hosvd) return sub_r_hosvd(source, ranks, options);
  if (options.method == Method::r_hosvd) return r_hosvd(source, ranks, options);
  if (options.method == Method::rhkron) return rhkron(source, ranks, options);
  if (options.method != Method::automatic)
    return deterministic(source, choices_for(ranks), options);
  Attempt<T> first = sample_and_project(source, ranks, options);
  return first.missed ? repair(source, std::move(first.result), options) : first.result;
}

/// Nothing if a rank runs out of its memory limit.
template <class T>
std::optional<TuckerData<T>> by_default(Source<T>& source, double tolerance, const Extents& caps,
                                        const Options& options) {
  std::optional<TuckerData<T>> result;
  try {
    source.peers().together([&] {
      try {
        result = to_tolerance(source, tolerance, caps, options);
      } catch (const OutOfRange&) {
        // All ranks have it, and it is no failure.
      }
    });
  } catch (const OverMemoryLimit&) {
    source.peers().recover();
    return std::nullopt;
  }
  if (!result) throw OutOfRange();
  return result;
}

template <class T>
TuckerData<T> by_tolerance(Source<T>& source, double tolerance, const Extents& caps,
                           const Options& options) {
  const bool is_default = options.method == Method::automatic;
  // The default keeps its wide core while it truncates, so ST-HOSVD may fit where it does not.
  if (auto found = is_default ? by_default(source, tolerance, caps, options) : std::nullopt)
    return *std::move(found);
  const int modes = std::max(1, source.order() - count(options.uncompressed));
  TuckerData<T> result = aim_at(source, tolerance, [&](double budget) {
    return deterministic(source, choices_for(caps, budget / modes, options.uncompressed), options);
  });
  if (is_default) result.report.repairs = 2;
  return result;
}

/// A mode that keeps its size now may need a factor in a plan's next call.
template <class T>
void keep_room_for_factors(Device<T>& device, const TuckerData<T>& t) {
  constexpr Index longest_worth_it = 1024;
  if (!device.traits().team_kernels || !device.keeps_buffers()) return;
  std::vector<Tensor<T>> held;
  for (int k = 0; k < count(t.shape); ++k) {
    if (t.factors[k].absent() && t.shape[k] > 1 && t.shape[k] <= longest_worth_it)
      held.push_back(device.allocate_result("pintuck::basis", t.shape[k], t.shape[k] - 1));
  }
}

/// For new data, which has the weights of a domain but none of its holes.
template <class T, class Algorithm>
TuckerData<T> guarded_with(Source<T>& source, Domain domain, const Algorithm& algorithm) {
  domain.mask = {};
  return weighed(source, domain, Ranks(), [&](Source<T>& weighted, const Target& /*none*/) {
    return guarded(weighted, algorithm);
  });
}

}  // namespace

Extents tucker_ranks(const Extents& shape, const Target& target, const Options& options) {
  const int order = count(shape);
  Extents ranks =
      target.ranks.empty() ? shape : one_for_each(target.ranks, order, "ranks", "modes");
  for (int k = 0; k < order; ++k) {
    ranks[k] = contains(options.uncompressed, k)
                   ? shape[k]
                   : std::min({ranks[k], shape[k],
                               saturating_product(select(shape, complement({k}, order)))});
  }
  return ranks;
}

void check_tucker_request(const Extents& shape, const Target& target, const Options& options) {
  check_request(shape, target, options);
  check_size_for_a_pass(shape);
  check_method(target, options.method);
  tucker_ranks(shape, target, options);
  requested_fibers(shape, {0}, options, 0, count(shape));
}

template <class T>
TuckerData<T> decompose_tucker(Source<T>& source, const Target& target, const Options& options) {
  check_tucker_request(source.shape(), target, options);
  const Region<T> region(source.device(), "pintuck::tucker");
  const Extents ranks = tucker_ranks(source.shape(), target, options);
  TuckerData<T> result =
      as_requested(source, target, ranks, options, [&](auto& input, const Target& aim) {
        return guarded(input, [&](auto& data) {
          auto found = aim.tolerance ? by_tolerance(data, *aim.tolerance, ranks, options)
                                     : by_ranks(data, ranks, options);
          if (options.hooi_sweeps > 0) found = hooi(data, std::move(found), options.hooi_sweeps);
          certify(data, found, aim, options);
          return found;
        });
      });
  if (target.tolerance) keep_room_for_factors(source.device(), result);
  result.report.method = options.method;
  result.report.passes = source.passes();
  result.report.ranks_lowered = !target.tolerance && any_lowered(target.ranks, ranks);
  conclude(source.device(), result, target);
  return result;
}

template <class T>
TuckerData<T> refine(Source<T>& source, const TuckerData<T>& start, int sweeps) {
  if (source.shape() != start.shape) {
    reject("cannot refine a decomposition of shape ", shape_text(start.shape),
           " against a tensor of shape ", shape_text(source.shape()));
  }
  if (sweeps < 1) reject("HOOI sweeps must be at least 1, got ", sweeps);
  TuckerData<T> result = guarded_with(source, start.domain, [&](Source<T>& data) {
    std::vector<Basis<T>> bases;
    for (const Tensor<T>& factor : start.factors) bases.push_back({factor, {}});
    return hooi(data, project_on(data, bases), sweeps);
  });
  result.report.method = start.report.method;
  result.report.singular_values = start.report.singular_values;
  result.report.passes = start.report.passes + source.passes();
  result.publish_error();
  source.device().fence();
  return result;
}

template <class T>
TuckerData<T> in_the_bases_of(Source<T>& source, const TuckerData<T>& t, const Modes& free_modes) {
  check_shape(source.shape());
  check_modes(free_modes, count(t.shape), "the list of free modes");
  const Modes fixed = complement(free_modes, count(t.shape));
  if (source.order() != count(t.shape) || select(source.shape(), fixed) != select(t.shape, fixed))
    reject("cannot project a tensor of shape ", shape_text(source.shape()),
           " on the bases of one of shape ", shape_text(t.shape),
           "; it needs the same modes, and only a free one may have another length");
  std::vector<Basis<T>> bases(source.order());
  for (const int k : fixed) bases[k].vectors = t.factors[k];
  Domain domain = t.domain;
  for (const int k : free_modes) set_weights(domain, source.order(), k);
  TuckerData<T> result = guarded_with(source, domain, [&](Source<T>& data) {
    TuckerData<T> found = project_on(data, bases, true);
    if (found.error.is_bound()) measure(data, found);
    return found;
  });
  result.report.passes = source.passes();
  result.publish_error();
  source.device().fence();
  return result;
}

template <class T>
std::vector<BufferShape> predict_workspace(const DeviceTraits& traits, const Tensor<T>& example,
                                           const Target& target, const Options& options) {
  check_tucker_request(example.extents, target, options);
  if (options.missing || is_scaled(options))
    reject("a plan takes neither missing entries nor a scaling; call tucker() for those");
  if (target.tolerance) return {};
  const Extents ranks = tucker_ranks(example.extents, target, options);
  return dry_run<T>(traits, [&](Device<T>& device) {
    MemorySource<T> source(device, example);
    Options weighing;
    weighing.weights = options.weights;
    as_requested(source, target, ranks, weighing, [&](auto& data, const Target& /*aim*/) {
      return hooi(data, by_ranks(data, ranks, options), options.hooi_sweeps);
    });
  });
}

#define PINTUCK_INSTANTIATE(T)                                                               \
  template std::vector<BufferShape> predict_workspace(const DeviceTraits&, const Tensor<T>&, \
                                                      const Target&, const Options&);        \
  template TuckerData<T> decompose_tucker(Source<T>&, const Target&, const Options&);        \
  template TuckerData<T> in_the_bases_of(Source<T>&, const TuckerData<T>&, const Modes&);    \
  template TuckerData<T> refine(Source<T>&, const TuckerData<T>&, int);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
