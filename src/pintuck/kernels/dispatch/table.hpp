#pragma once

// A portable build for x86-64 holds the host kernels once for each level of the instruction set.
// Each copy shows nothing but its table; cmake/kernels.cmake hides the rest.

#include "pintuck/kernels/host/bisection.hpp"
#include "pintuck/kernels/host/kernels.hpp"
#include "pintuck/kernels/host/order_statistics.hpp"

namespace pintuck::detail::host {

template <class T>
struct KernelsFor {
  decltype(&host::fill<T>) fill;
  decltype(&host::combine<T>) combine;
  decltype(&host::weigh<T>) weigh;
  decltype(&host::squared_norm<T>) squared_norm;
  decltype(&host::slice_norms<T>) slice_norms;
  decltype(&host::compare<T>) compare;
  decltype(&host::gaussian<T>) gaussian;
  decltype(&host::copy_fibers<T>) copy_fibers;
  decltype(&host::run_stage<T>) run_stage;
  decltype(&host::run<T>) run;
  decltype(&host::fix_signs<T>) fix_signs;
  decltype(&host::add_gram<T>) add_gram;
  decltype(&host::traits<T>) traits;
  decltype(&host::least_above<T>) least_above;
  decltype(&host::count_equal<T>) count_equal;
};

struct KernelTable {
  KernelsFor<float> for_float;
  KernelsFor<double> for_double;
  decltype(&host::run_segment) run_segment;
  decltype(&host::prefer_huge_pages) prefer_huge_pages;
  Tridiagonal (*reduce)(const Workers&, const HostMatrix&, double);
  decltype(&Tridiagonal::rotated_back) rotated_back;
  decltype(&host::eigenvalues_by_bisection) eigenvalues_by_bisection;
  decltype(&host::twisted_eigenvectors) twisted_eigenvectors;
};

extern "C" const KernelTable pintuck_kernels_v1;
extern "C" const KernelTable pintuck_kernels_v3;
extern "C" const KernelTable pintuck_kernels_v4;

}  // namespace pintuck::detail::host
