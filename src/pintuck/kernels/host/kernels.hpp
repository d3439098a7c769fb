#pragma once

#include "pintuck/core/device.hpp"
#include "pintuck/core/workers.hpp"

namespace pintuck::detail::coding {
struct LanePass;
}

// The vectorised, cache-blocked kernels of the host backends. Device documents each.
namespace pintuck::detail::host {

template <class T>
void fill(const Workers& workers, const Tensor<T>& x, T value);
template <class T>
void combine(const Workers& workers, Combine how, T alpha, const Tensor<T>& x, const Tensor<T>& y);
template <class T>
void weigh(const Workers& workers, const Tensor<T>& x, const std::vector<Tensor<T>>& roots,
           const Tensor<T>& y);
template <class T>
double squared_norm(const Workers& workers, const Tensor<T>& x);
template <class T>
std::vector<std::vector<double>> slice_norms(const Workers& workers, const Tensor<T>& x);
template <class T>
Comparison compare(const Workers& workers, const Tensor<T>& x, const Tensor<T>& y, double scale);
template <class T>
void gaussian(const Workers& workers, const Tensor<T>& x, RandomStream stream, Index first,
              const Extents& counter_strides);
template <class T>
void copy_fibers(const Workers& workers, const FiberCopy<T>& copy);
template <class T>
double run_stage(const Workers& workers, const Stage<T>& stage);
template <class T>
void run(const Workers& workers, const CodingKernel<T>& kernel);
void run_segment(const coding::LanePass& pass, Index segment);
template <class T>
void fix_signs(const Workers& workers, const Tensor<T>& matrix, const Tensor<T>& signs);
template <class T>
double add_gram(const Workers& workers, const Tensor<T>& x, const Modes& modes, bool in_double,
                HostMatrix& upper);

/// Traits for this processor's vector width.
template <class T>
DeviceTraits traits(int workers);

/// Asks the kernel for huge pages, which make first touches and strided reads cheaper.
void prefer_huge_pages(void* address, Index bytes);

}  // namespace pintuck::detail::host
