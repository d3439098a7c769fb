#pragma once

#include <exception>

#include "pintuck/backend/cpu_device.hpp"
#include "pintuck/backend/team_device.hpp"
#include "pintuck/core/stopwatch.hpp"
#include "pintuck/linalg/lapack.hpp"

namespace pintuck::detail {

/// A host execution space: its threads and Views under the vectorised kernels, and Kokkos Kernels
/// for batches of small matrices.
template <class T, class Exec>
class HostDevice final : public CpuDevice<T> {
  using Base = CpuDevice<T>;
  using Memory = typename Exec::memory_space;
  using typename Base::Buffer;
  using typename Base::Matrices;
  static_assert(team::on_host<Exec>, "the vectorised kernels read their data on the host");

 public:
  HostDevice(const Exec& exec, const DeviceTraits& traits) : Base(traits, {}), exec_(exec) {
    this->workers_.count = traits.workers;
    this->workers_.run = [this](const char* label, int jobs, const std::function<void(int)>& job) {
      launch(label, jobs, job);
    };
    this->helpers_ = this->workers_;
  }

  void fence() override { detail::fence(exec_); }
  void push_region(const char* label) override { Kokkos::Profiling::pushRegion(label); }
  void pop_region() override { Kokkos::Profiling::popRegion(); }
  Scan scan(const Tensor<T>& x, const Extents& position_strides, NanIs nan) override {
    return team::scan(exec_, x, position_strides, nan);
  }

  void multiply(const std::vector<Product<T>>& products) override {
    if (is_alone()) return Base::multiply(products);
    // Between the sizes for a team and for threaded BLAS, each thread takes whole products.
    std::vector<Product<T>> small;
    std::vector<Product<T>> middling;
    for (const Product<T>& p : products) {
      const Index work = saturating_product({p.c.size(), p.a.columns()});
      if (work > 1 << 22) {
        team::blas_multiply(exec_, p);
      } else {
        (work <= 1 << 12 && team::spans_fit_an_int(p) ? small : middling).push_back(p);
      }
    }
    Base::multiply(middling);
    team::batched_multiply(exec_, this->traits().team_size, small);
  }
  void orthonormalize(const Matrices& matrices) override {
    if (is_alone()) return Base::orthonormalize(matrices);
    // On a CPU, LAPACK overtakes the unblocked team QR at about this many rows x columns^2.
    constexpr Index small = 1 << 13;
    Matrices batch;
    Matrices large;
    for (const Tensor<T>& a : matrices)
      (a.size() * a.columns() <= small ? batch : large).push_back(a);
    if (!batch.empty())
      team::batched_qr(exec_, this->traits().team_size, batch,
                       this->allocate("pintuck::qr_work", {qr_work_entries(batch)}), true);
    Base::orthonormalize(large);
  }

 private:
  bool is_alone() const { return clock_.seconds() < alone_until_; }

  void launch(const char* label, int jobs, const std::function<void(int)>& job) {
    if (jobs == 0) return;
    // A lone job runs outside a parallel region, where BLAS may use the other threads.
    if (const bool alone = is_alone(); alone || (this->workers_.count > 1 && jobs == 1)) {
      std::optional<lapack::OneThread> blas;
      if (alone) blas.emplace();
      fence();
      for (int i = 0; i < jobs; ++i) job(i);
      return;
    }
    std::vector<std::exception_ptr> errors(jobs);
    std::vector<double> busy(jobs);
    Kokkos::RangePolicy<Exec> policy(exec_, 0, jobs);
    policy.set_chunk_size(1);
    const double start = clock_.seconds();
    Kokkos::parallel_for(label, policy, [&](int i) {
      const DefaultFloatEnvironment environment;
      const Stopwatch clock{};
      try {
        job(i);
      } catch (...) {
        errors[i] = std::current_exception();
      }
      busy[i] = clock.seconds();
    });
    fence();
    note_waiting(clock_.seconds() - start - std::accumulate(busy.begin(), busy.end(), 0.0));
    for (const std::exception_ptr& error : errors) {
      if (error) std::rethrow_exception(error);
    }
  }

  /// Where other programs have the cores, each region waits for the scheduler while its threads
  /// spin. After regions that took longer than one thread would have, the next run on one.
  void note_waiting(double seconds_lost) {
    constexpr double time_slice = 1e-3;
    constexpr double alone_over_lost = 30;
    constexpr double longest_alone = 0.5;
    if (seconds_lost > time_slice && ++slow_regions_ > 1)
      alone_until_ = clock_.seconds() + std::min(alone_over_lost * seconds_lost, longest_alone);
  }

  Buffer new_buffer(const char* label, Index rows, Index columns) override {
    const auto view =
        std::make_shared<BufferView<T, Memory>>(uninitialized_on(exec_, label), rows, columns);
    host::prefer_huge_pages(view->data(), rows * columns * Index{sizeof(T)});
    return {view, DevicePointer<T>(view->data())};
  }
  bool shared_outside(const Buffer& buffer) const override {
    return static_cast<const BufferView<T, Memory>*>(buffer.owner.get())->use_count() > 1;
  }

  Exec exec_;
  Stopwatch clock_;
  double alone_until_ = 0;
  int slow_regions_ = 0;
};

}  // namespace pintuck::detail
