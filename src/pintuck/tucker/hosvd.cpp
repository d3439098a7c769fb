#include "pintuck/bases/exact_basis.hpp"
#include "pintuck/source/project.hpp"
#include "pintuck/tucker/algorithms.hpp"

namespace pintuck::detail {

Choices choices_for(const Extents& ranks, std::optional<double> loss_fraction,
                    const Modes& uncompressed) {
  Choices choices;
  for (int k = 0; k < count(ranks); ++k) {
    choices.push_back({ranks[k], contains(uncompressed, k) ? std::nullopt : loss_fraction});
  }
  return choices;
}

template <class T>
TuckerData<T> project_on(Source<T>& source, const std::vector<Basis<T>>& bases, bool rotate_all) {
  TuckerData<T> result;
  result.shape = source.shape();
  for (const Basis<T>& basis : bases) {
    const bool whole =
        basis.vectors.absent() || (!rotate_all && basis.vectors.rows() == basis.vectors.columns());
    result.factors.push_back(whole ? Tensor<T>{} : basis.vectors);
    result.report.singular_values.push_back(basis.spectrum.singular_values());
  }
  const Projection<T> projection = project(source, result.factors);
  result.set_core(projection.core);
  result.set_error(source.device(), projection.squared_norm);
  source.peers().broadcast(result.error);
  return result;
}

template <class T>
TuckerData<T> hosvd(Source<T>& source, const Choices& choices, Route route) {
  std::vector<BasisRequest> requests;
  for (int k = 0; k < source.order(); ++k) {
    if (!keeps_whole(choices[k], source.shape()[k])) requests.push_back({{k}, choices[k]});
  }
  std::vector<ExactBasis<T>> found = exact_bases(source, requests, route);
  std::vector<Basis<T>> bases(source.order());
  for (int i = 0; i < count(found); ++i) bases[requests[i].modes[0]] = std::move(found[i]);
  return project_on(source, bases);
}

#define PINTUCK_INSTANTIATE(T)                                                       \
  template TuckerData<T> project_on(Source<T>&, const std::vector<Basis<T>>&, bool); \
  template TuckerData<T> hosvd(Source<T>&, const Choices&, Route);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
