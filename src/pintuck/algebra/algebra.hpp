#pragma once

// Arithmetic on either format, where `Data` is a TuckerData or an HTuckerData. Every result is
// orthonormal, and carries a bound on its distance from the same operation on the original data.

#include "pintuck/htucker/data.hpp"
#include "pintuck/tucker/data.hpp"

namespace pintuck {

/// The entries first, first + step... of one mode.
struct Stride {
  Index first;
  Index length;
  Index step = 1;
};

namespace detail {

/// From the caller's arrays, which are copied. A factor without entries is the identity, over the
/// roots of its weights.
template <class T>
TuckerData<T> assembled(Device<T>& device, const Tensor<T>& core,
                        const std::vector<Tensor<T>>& factors, const Report& report,
                        const Domain& domain);
template <class T>
HTuckerData<T> assembled(Device<T>& device, const Tree& tree, const std::vector<Tensor<T>>& nodes,
                         const Report& report, const Domain& domain);
template <class T>
TuckerData<T> as_tucker(Device<T>& device, const HTuckerData<T>& t);
/// Without these modes of length 1.
template <class T>
TuckerData<T> squeezed(Device<T>& device, const TuckerData<T>& t, const Modes& modes);
template <class T>
HTuckerData<T> squeezed(Device<T>& device, const HTuckerData<T>& t, const Modes& modes);

/// In these six, a target counts from the exact result.
template <class T>
TuckerData<T> added(Device<T>& device, const TuckerData<T>& a, const TuckerData<T>& b,
                    double weight, const std::optional<Target>& target);
template <class T>
HTuckerData<T> added(Device<T>& device, const HTuckerData<T>& a, const HTuckerData<T>& b,
                     double weight, const std::optional<Target>& target);
template <class T>
TuckerData<T> entrywise_product(Device<T>& device, const TuckerData<T>& a, const TuckerData<T>& b,
                                const std::optional<Target>& target);
template <class T>
HTuckerData<T> entrywise_product(Device<T>& device, const HTuckerData<T>& a,
                                 const HTuckerData<T>& b, const std::optional<Target>& target);
template <class T>
TuckerData<T> concatenated(Device<T>& device, const std::vector<TuckerData<T>>& parts, int mode,
                           const std::optional<Target>& target);
template <class T>
HTuckerData<T> concatenated(Device<T>& device, const std::vector<HTuckerData<T>>& parts, int mode,
                            const std::optional<Target>& target);

template <class T, template <class> class Data>
Data<T> times_number(Device<T>& device, const Data<T>& t, double factor);
template <class T, template <class> class Data>
Data<T> sliced(Device<T>& device, const Data<T>& t, const std::vector<Stride>& strides);

/// Each slice times its own number, in the modes that have a list.
template <class T, template <class> class Data>
Data<T> scaled_along(Device<T>& device, const Data<T>& t, const Weights& factors);

/// These entries of one mode, which may repeat.
template <class T, template <class> class Data>
Data<T> taken_along(Device<T>& device, const Data<T>& t, int mode, const Extents& indices);

/// `points` has, for each mode, the index of every point.
template <class T>
void write_entries(Device<T>& device, const TuckerData<T>& t, const std::vector<Extents>& points,
                   const Tensor<T>& out);
template <class T>
void write_entries(Device<T>& device, const HTuckerData<T>& t, const std::vector<Extents>& points,
                   const Tensor<T>& out);

enum class Statistic { sum, mean, variance };
/// The checked weights of each mode that is reduced, of sum 1 unless they are for a plain sum. An
/// empty list weighs all entries alike.
Weights rows_of(const Extents& shape, Statistic statistic, const Modes& modes,
                const Weights& weights);
/// The modes stay, with a length of 1. Their own roots are taken out on the way.
template <class T, template <class> class Data>
Data<T> reduced(Device<T>& device, const Data<T>& t, Statistic statistic, const Modes& modes,
                const Weights& weights);

}  // namespace detail
}  // namespace pintuck
