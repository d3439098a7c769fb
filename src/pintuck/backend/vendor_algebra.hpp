#pragma once

#include "pintuck/backend/spares.hpp"
#include "pintuck/linalg/batched.hpp"

#ifdef KOKKOS_ENABLE_CUDA
#include <cublas_v2.h>
#include <cusolverDn.h>
#endif

namespace pintuck::detail {

/// Large products for a team device, through Kokkos Kernels.
template <class Exec>
class VendorAlgebra {
 public:
  explicit VendorAlgebra(const Exec& exec) : exec_(exec) {}

  template <class T>
  void multiply(const Product<T>& p) {
    for (Index i = 0; i < p.batch; ++i) team::blas_multiply(exec_, p.one(i));
  }
  static constexpr bool has_eigensolver = false;
  void note_fence() {}

 private:
  Exec exec_;
};

#ifdef KOKKOS_ENABLE_CUDA
/// Kokkos Kernels has no batches for cuBLAS, sums small products with atomics, whose bits vary, and
/// before 3.7 works on the default stream. So cuBLAS is called directly.
template <>
class VendorAlgebra<Kokkos::Cuda> {
 public:
  explicit VendorAlgebra(const Kokkos::Cuda& exec) : exec_(exec) {}
  VendorAlgebra(const VendorAlgebra&) = delete;
  VendorAlgebra& operator=(const VendorAlgebra&) = delete;
  ~VendorAlgebra() {
    // A handle's next owner may use its workspace on another stream.
    if (is_busy_) fence(exec_);
  }

  template <class T>
  void multiply(const Product<T>& product) {
    const Product<T> p = team::column_major(product.c) ? product : product.transposed();
    const auto op = [](const Tensor<T>& m) {
      return team::column_major(m) ? CUBLAS_OP_N : CUBLAS_OP_T;
    };
    const auto lead = [](const Tensor<T>& m) {
      return static_cast<int>(team::as_blas_stores_it(m).strides[1]);
    };
    const T one = 1;
    const T beta = p.accumulate ? 1 : 0;
    constexpr Index largest_batch = 65535;
    for (Index first = 0; first < p.batch; first += largest_batch) {
      const Product<T> q = p.one(first);
      is_busy_ = true;
      check(gemm_for(one)(handle(), op(q.a), op(q.b), static_cast<int>(q.c.rows()),
                          static_cast<int>(q.c.columns()), static_cast<int>(q.a.columns()), &one,
                          RawAccess::address(q.a), lead(q.a), p.a_step, RawAccess::address(q.b),
                          lead(q.b), p.b_step, &beta, RawAccess::address(q.c), lead(q.c), p.c_step,
                          static_cast<int>(std::min(largest_batch, p.batch - first))));
    }
  }

  static constexpr bool has_eigensolver = true;
  void solve_eigenproblem(Device<double>& device, const Tensor<double>& matrix,
                          const Tensor<double>& values) {
    const auto n = static_cast<int>(matrix.rows());
    double* const a = RawAccess::address(matrix);
    double* const w = RawAccess::address(values);
    int entries = 0;
    check(cusolverDnDsyevd_bufferSize(solver(), CUSOLVER_EIG_MODE_VECTOR, CUBLAS_FILL_MODE_LOWER, n,
                                      a, n, w, &entries));
    const Tensor<double> work = device.allocate("pintuck::eigensolver", {entries});
    // The status is an int, and any but 0 leaves a double that is not 0 either.
    device.fill(values.slice(0, n, 1), 0);
    is_busy_ = true;
    check(cusolverDnDsyevd(solver(), CUSOLVER_EIG_MODE_VECTOR, CUBLAS_FILL_MODE_LOWER, n, a, n, w,
                           RawAccess::address(work), entries, reinterpret_cast<int*>(w + n)));
  }
  void note_fence() { is_busy_ = false; }

 private:
  static auto gemm_for(float /*scalar*/) -> decltype(&cublasSgemmStridedBatched) {
    return cublasSgemmStridedBatched;
  }
  static auto gemm_for(double /*scalar*/) -> decltype(&cublasDgemmStridedBatched) {
    return cublasDgemmStridedBatched;
  }
  static void check(cublasStatus_t status) {
    if (status != CUBLAS_STATUS_SUCCESS)
      fail("cuBLAS failed with the status ", static_cast<int>(status));
  }

  static void check(cusolverStatus_t status) {
    if (status != CUSOLVER_STATUS_SUCCESS)
      fail("cuSOLVER failed with the status ", static_cast<int>(status));
  }

  cusolverDnHandle_t solver() {
    if (solver_) return solver_.get();
    solver_ = Spares<cusolverDnContext>::take(exec_, bytes_of_a_handle, [] {
      cusolverDnHandle_t made = nullptr;
      check(cusolverDnCreate(&made));
      return std::shared_ptr<cusolverDnContext>(made, cusolverDnDestroy);
    });
    check(cusolverDnSetStream(solver_.get(), exec_.cuda_stream()));
    return solver_.get();
  }

  cublasHandle_t handle() {
    if (handle_) return handle_.get();
    handle_ = Spares<cublasContext>::take(exec_, bytes_of_a_handle, [] {
      cublasHandle_t made = nullptr;
      check(cublasCreate(&made));
      return std::shared_ptr<cublasContext>(made, cublasDestroy);
    });
    check(cublasSetStream(handle_.get(), exec_.cuda_stream()));
    return handle_.get();
  }

  static constexpr Index bytes_of_a_handle = Index{32} << 20;
  Kokkos::Cuda exec_;
  std::shared_ptr<cusolverDnContext> solver_;
  std::shared_ptr<cublasContext> handle_;
  bool is_busy_ = false;
};
#endif

}  // namespace pintuck::detail
