// The cuBLAS calls that pintuck and Kokkos Kernels make, as plain loops on checked memory.
#include <cublas_v2.h>

#include "device.hpp"

using namespace emu;

namespace {

void*& stream_of(cublasHandle_t handle) { return *reinterpret_cast<void**>(handle); }

template <class T>
cublasStatus_t gemm(cublasHandle_t handle, bool ta, bool tb, s64 m, s64 n, s64 k, T alpha,
                    const T* a, s64 lda, s64 step_a, const T* b, s64 ldb, s64 step_b, T beta, T* c,
                    s64 ldc, s64 step_c, s64 batch) {
  if (lda < std::max<s64>(1, ta ? k : m) || ldb < std::max<s64>(1, tb ? n : k) ||
      ldc < std::max<s64>(1, m))
    fail("gemm with a leading dimension that is too small");
  host_counts.blas_multiply_adds += batch * m * n * k;
  host_counts.blas_bytes += batch * (m * k + k * n + m * n) * sizeof(T);
  later(stream_of(handle), [=] {
    running_name = "gemm";
    const auto at = [](const T* pointer) -> T& {
      return *reinterpret_cast<T*>(global_at(u64(pointer), sizeof(T)));
    };
    for (s64 p = 0; p < batch; ++p)
      for (s64 j = 0; j < n; ++j)
        for (s64 i = 0; i < m; ++i) {
          T sum = 0;
          for (s64 l = 0; l < k; ++l)
            sum += at(a + p * step_a + (ta ? l + i * lda : i + l * lda)) *
                   at(b + p * step_b + (tb ? j + l * ldb : l + j * ldb));
          T& out = at(c + p * step_c + i + j * ldc);
          out = alpha * sum + (beta == 0 ? 0 : beta * out);
        }
  });
  return CUBLAS_STATUS_SUCCESS;
}

}  // namespace

// NOLINTBEGIN(readability-*): the names are cuBLAS'
extern "C" {

cublasStatus_t cublasCreate(cublasHandle_t* handle) {
  return *handle = reinterpret_cast<cublasHandle_t>(new void*()), CUBLAS_STATUS_SUCCESS;
}
cublasStatus_t cublasDestroy(cublasHandle_t) { return CUBLAS_STATUS_SUCCESS; }
cublasStatus_t cublasSetStream(cublasHandle_t handle, cudaStream_t stream) {
  return stream_of(handle) = stream, CUBLAS_STATUS_SUCCESS;
}

#define EMULATE_GEMM(T, plain, batched, vector)                                                    \
  cublasStatus_t batched(cublasHandle_t handle, cublasOperation_t ta, cublasOperation_t tb, int m, \
                         int n, int k, const T* alpha, const T* a, int lda, long long step_a,      \
                         const T* b, int ldb, long long step_b, const T* beta, T* c, int ldc,      \
                         long long step_c, int batch) {                                            \
    return gemm(handle, ta, tb, m, n, k, *alpha, a, lda, step_a, b, ldb, step_b, *beta, c, ldc,    \
                step_c, batch);                                                                    \
  }                                                                                                \
  cublasStatus_t plain(cublasHandle_t handle, cublasOperation_t ta, cublasOperation_t tb, int m,   \
                       int n, int k, const T* alpha, const T* a, int lda, const T* b, int ldb,     \
                       const T* beta, T* c, int ldc) {                                             \
    return gemm(handle, ta, tb, m, n, k, *alpha, a, lda, 0, b, ldb, 0, *beta, c, ldc, 0, 1);       \
  }                                                                                                \
  cublasStatus_t vector(cublasHandle_t handle, cublasOperation_t ta, int m, int n, const T* alpha, \
                        const T* a, int lda, const T* x, int step_x, const T* beta, T* y,          \
                        int step_y) {                                                              \
    return gemm(handle, false, !ta, 1, ta ? n : m, ta ? m : n, *alpha, x, step_x, 0, a, lda, 0,    \
                *beta, y, step_y, 0, 1);                                                           \
  }
EMULATE_GEMM(float, cublasSgemm, cublasSgemmStridedBatched, cublasSgemv)
EMULATE_GEMM(double, cublasDgemm, cublasDgemmStridedBatched, cublasDgemv)

cublasStatus_t cublasDaxpy(cublasHandle_t handle, int n, const double* alpha, const double* x,
                           int step_x, double* y, int step_y) {
  later(stream_of(handle), [=, factor = *alpha] {
    running_name = "axpy";
    const auto at = [](const double* pointer) -> double& {
      return *reinterpret_cast<double*>(global_at(u64(pointer), sizeof(double)));
    };
    for (s64 i = 0; i < n; ++i) at(y + i * step_y) += factor * at(x + i * step_x);
  });
  return CUBLAS_STATUS_SUCCESS;
}

}  // extern "C"
// NOLINTEND(readability-*)
