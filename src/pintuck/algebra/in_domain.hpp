#pragma once

// The algebra as users see it. The operations of algebra.hpp work on the numbers as they are held;
// these check the operands' domains, and give the result its own.

#include "pintuck/algebra/algebra.hpp"

namespace pintuck::detail::in_domain {

template <class T, template <class> class Data>
double norm(Device<T>& device, const Data<T>& t);
template <class T, template <class> class Data>
double inner(Device<T>& device, const Data<T>& a, const Data<T>& b);

template <class T, template <class> class Data>
Data<T> added(Device<T>& device, const Data<T>& a, const Data<T>& b, double weight,
              const std::optional<Target>& target);
template <class T, template <class> class Data>
Data<T> entrywise_product(Device<T>& device, const Data<T>& a, const Data<T>& b,
                          const std::optional<Target>& target);
template <class T, template <class> class Data>
Data<T> concatenated(Device<T>& device, std::vector<Data<T>> parts, int mode,
                     const std::optional<Target>& target);

template <class T, template <class> class Data>
Data<T> sliced(Device<T>& device, const Data<T>& t, const std::vector<Stride>& strides);
template <class T, template <class> class Data>
Data<T> taken_along(Device<T>& device, const Data<T>& t, int mode, const Extents& indices);
template <class T, template <class> class Data>
Data<T> squeezed(Device<T>& device, const Data<T>& t, const Modes& modes);
template <class T, template <class> class Data>
Data<T> times_matrix(Device<T>& device, const Data<T>& t, int mode, const Tensor<T>& matrix);
template <class T, template <class> class Data>
Data<T> reduced(Device<T>& device, const Data<T>& t, Statistic statistic, const Modes& modes,
                const Weights& weights);

/// The same entries, with the weights of that domain.
template <class T, template <class> class Data>
Data<T> reweighted(Device<T>& device, const Data<T>& t, const Domain& domain);
/// Without its mask, so that what was filled in counts as data.
template <class T, template <class> class Data>
Data<T> completed(Device<T>& device, const Data<T>& t);

/// Gives this domain to a result whose error has counted all entries.
template <class T, template <class> class Data>
Data<T> settled(Device<T>& device, Data<T> result, const Domain& domain);

}  // namespace pintuck::detail::in_domain
