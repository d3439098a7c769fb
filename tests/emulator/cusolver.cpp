// The one solver of cuSOLVER that pintuck calls, through the LAPACK that the program has loaded.
#include <cusolverDn.h>

#include "device.hpp"

using namespace emu;

// NOLINTBEGIN(readability-*): the names are cuSOLVER's and LAPACK's
extern "C" {

__attribute__((weak)) void dsyev_(const char*, const char*, const int*, double*, const int*,
                                  double*, double*, const int*, int*, size_t, size_t);

cusolverStatus_t cusolverDnCreate(cusolverDnHandle_t* handle) {
  return *handle = reinterpret_cast<cusolverDnHandle_t>(new void*()), CUSOLVER_STATUS_SUCCESS;
}
cusolverStatus_t cusolverDnDestroy(cusolverDnHandle_t) { return CUSOLVER_STATUS_SUCCESS; }
cusolverStatus_t cusolverDnSetStream(cusolverDnHandle_t handle, cudaStream_t stream) {
  return *reinterpret_cast<void**>(handle) = stream, CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnDsyevd_bufferSize(cusolverDnHandle_t, cusolverEigMode_t,
                                             cublasFillMode_t, int n, const double*, int,
                                             const double*, int* entries) {
  return *entries = 3 * n * n, CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnDsyevd(cusolverDnHandle_t handle, cusolverEigMode_t mode,
                                  cublasFillMode_t fill, int n, double* a, int lead, double* values,
                                  double* work, int entries, int* info) {
  later(*reinterpret_cast<void**>(handle), [=] {
    const auto checked = [](auto* pointer, u64 count) {
      if (space_of(pointer) == Space::host) fail("syevd on host memory");
      return reinterpret_cast<decltype(pointer)>(bytes_at(pointer, count * sizeof *pointer));
    };
    dsyev_(mode == CUSOLVER_EIG_MODE_VECTOR ? "V" : "N", fill == CUBLAS_FILL_MODE_LOWER ? "L" : "U",
           &n, checked(a, u64(lead) * n), &lead, checked(values, n), checked(work, entries),
           &entries, checked(info, 1), 1, 1);
  });
  return CUSOLVER_STATUS_SUCCESS;
}

}  // extern "C"
// NOLINTEND(readability-*)
