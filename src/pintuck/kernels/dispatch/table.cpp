#include "pintuck/kernels/dispatch/table.hpp"

// HIP would copy a constant table to the GPU, where these functions are not.
#ifndef __HIP_DEVICE_COMPILE__
namespace pintuck::detail::host {
namespace {

template <class T>
constexpr KernelsFor<T> kernels_for{fill<T>,        combine<T>,     weigh<T>,      squared_norm<T>,
                                    slice_norms<T>, compare<T>,     gaussian<T>,   copy_fibers<T>,
                                    run_stage<T>,   run<T>,         fix_signs<T>,  add_gram<T>,
                                    traits<T>,      least_above<T>, count_equal<T>};

Tridiagonal reduce(const Workers& workers, const HostMatrix& upper, double negligible) {
  return {workers, upper, negligible};
}

}  // namespace

const KernelTable PINTUCK_TABLE{kernels_for<float>,
                                kernels_for<double>,
                                run_segment,
                                prefer_huge_pages,
                                reduce,
                                &Tridiagonal::rotated_back,
                                eigenvalues_by_bisection,
                                twisted_eigenvectors};

}  // namespace pintuck::detail::host
#endif
