#pragma once

#include <exception>

#include "pintuck/backend/team_device.hpp"
#include "pintuck/linalg/lapack.hpp"

namespace pintuck::detail {

/// A host execution space, with the vectorised kernels in place of the team ones.
template <class T, class Exec>
class HostDevice final : public TeamDevice<T, Exec> {
  using Base = TeamDevice<T, Exec>;
  using Base::workers_;
  using typename Base::Matrices;
  static_assert(Base::on_host, "the vectorised kernels read their data on the host");

 public:
  HostDevice(const Exec& exec, const DeviceTraits& traits) : Base(exec, traits) {
    workers_.count = traits.workers;
    workers_.run = [this](const char* label, int jobs, const std::function<void(int)>& job) {
      launch<Kokkos::Static>(label, jobs, job);
    };
  }

  void host_jobs(const char* label, int jobs, const std::function<void(int)>& job) override {
    launch_for_blas<Kokkos::Dynamic>(label, jobs, job);
  }
  void fill(const Tensor<T>& x, T value) override { host::fill(workers_, x, value); }
  void combine(Combine how, T alpha, const Tensor<T>& x, const Tensor<T>& y) override {
    host::combine(workers_, how, alpha, x, y);
  }
  std::vector<double> squared_norms(const Matrices& tensors) override {
    std::vector<double> norms;
    for (const Tensor<T>& x : tensors) norms.push_back(host::squared_norm(workers_, x));
    return norms;
  }
  Comparison compare(const Tensor<T>& x, const Tensor<T>& y, double scale) override {
    return host::compare(workers_, x, y, scale);
  }
  void copy_fibers(const FiberCopy<T>& copy) override { host::copy_fibers(workers_, copy); }
  void gaussian(const Tensor<T>& x, RandomStream stream, Index first,
                const Extents& counter_strides) override {
    host::gaussian(workers_, x, stream, first, counter_strides);
  }
  double run_stage(const Stage<T>& stage) override { return host::run_stage(workers_, stage); }
  void run(const CodingKernel<T>& kernel) override { host::run(workers_, kernel); }
  Tensor<T> fix_signs(const Tensor<T>& matrix) override {
    Tensor<T> signs = this->allocate("pintuck::signs", {matrix.columns()});
    host::fix_signs(workers_, matrix, signs);
    return signs;
  }

  void multiply(const std::vector<Product<T>>& products) override {
    // Between the sizes for a team and for threaded BLAS, each thread takes whole products.
    const auto transposed = [](const Tensor<T>& m) {
      return m.strides[0] != 1 || m.strides[1] < m.rows();
    };
    std::vector<Product<T>> middling;
    std::vector<Product<T>> others;
    for (const Product<T>& p : products) {
      const Index work = saturating_product({p.c.size(), p.a.columns()});
      (work > 1 << 12 && work <= 1 << 22 && !transposed(p.c) ? middling : others).push_back(p);
    }
    host_jobs("pintuck::gemm", count(middling), [&](int i) {
      const Product<T>& p = middling[i];
      lapack::multiply(transposed(p.a), transposed(p.b), p.c.rows(), p.c.columns(), p.a.columns(),
                       RawAccess::address(p.a), p.a.strides[transposed(p.a) ? 0 : 1],
                       RawAccess::address(p.b), p.b.strides[transposed(p.b) ? 0 : 1],
                       p.accumulate ? T{1} : T{0}, RawAccess::address(p.c), p.c.strides[1]);
    });
    Base::multiply(others);
  }
  double add_gram(const Tensor<T>& x, const Modes& modes, bool in_double,
                  HostMatrix& upper) override {
    return host::add_gram(workers_, x, modes, in_double, upper);
  }
  void orthonormalize(const Matrices& matrices) override {
    // On a CPU, LAPACK overtakes the unblocked team QR at about this many rows x columns^2.
    constexpr Index small = 1 << 13;
    Matrices batch;
    Matrices large;
    for (const Tensor<T>& a : matrices)
      (a.size() * a.columns() <= small ? batch : large).push_back(a);
    if (!batch.empty()) Base::orthonormalize(batch);
    host_jobs("pintuck::qr", count(large), [&](int i) {
      lapack::replace_by_q(large[i].rows(), large[i].columns(), RawAccess::address(large[i]),
                           large[i].strides[1]);
    });
  }
  void triangularize(const Matrices& matrices) override {
    launch_for_blas<Kokkos::Static>("pintuck::tsqr", count(matrices), [&](int i) {
      const Tensor<T>& a = matrices[i];
      lapack::replace_by_r(a.rows(), a.columns(), RawAccess::address(a), a.strides[1]);
    });
  }

 private:
  /// No more jobs at once than BLAS has buffers for.
  template <class Schedule>
  void launch_for_blas(const char* label, int jobs, const std::function<void(int)>& job) {
    const int callers = lapack::most_callers();
    if (std::min(jobs, workers_.count) <= callers) return launch<Schedule>(label, jobs, job);
    launch<Schedule>(label, callers, [&](int first) {
      for (int i = first; i < jobs; i += callers) job(i);
    });
  }

  template <class Schedule>
  void launch(const char* label, int jobs, const std::function<void(int)>& job) {
    if (jobs == 0) return;
    // A lone job runs outside a parallel region, where BLAS may use the other threads.
    if (jobs == 1 && workers_.count > 1) {
      this->fence();
      return job(0);
    }
    std::vector<std::exception_ptr> errors(jobs);
    Kokkos::RangePolicy<Exec, Kokkos::Schedule<Schedule>> policy(this->exec(), 0, jobs);
    policy.set_chunk_size(1);
    Kokkos::parallel_for(label, policy, [&](int i) {
      try {
        job(i);
      } catch (...) {
        errors[i] = std::current_exception();
      }
    });
    this->fence();
    for (const std::exception_ptr& error : errors) {
      if (error) std::rethrow_exception(error);
    }
  }
};

}  // namespace pintuck::detail
