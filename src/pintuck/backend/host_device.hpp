#pragma once

#include "pintuck/backend/cpu_device.hpp"
#include "pintuck/backend/host_threads.hpp"
#include "pintuck/backend/team_device.hpp"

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
  HostDevice(const Exec& exec, const DeviceTraits& traits)
      : Base(traits, {}),
        exec_(exec),
        threads_({traits.workers,
                  [exec](const char* label, int jobs, const std::function<void(int)>& job) {
                    Kokkos::RangePolicy<Exec> policy(exec, 0, jobs);
                    policy.set_chunk_size(1);
                    Kokkos::parallel_for(label, policy, [&](int i) { job(i); });
                    detail::fence(exec);
                  }}) {
    // Jobs may run on the calling thread, where the instance's earlier work must be done.
    this->helpers_ = this->workers_ = {
        traits.workers, [this](const char* label, int jobs, const std::function<void(int)>& job) {
          if (jobs == 1 || is_alone()) fence();
          threads_.workers().run(label, jobs, job);
        }};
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
                       this->allocate("pintuck::qr_work", {qr_work_entries(batch)}));
    Base::orthonormalize(large);
  }

 private:
  bool is_alone() const { return threads_.is_alone(); }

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
  HostThreads threads_;
};

}  // namespace pintuck::detail
