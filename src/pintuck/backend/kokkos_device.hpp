#pragma once

#include <cstring>
#include <exception>

#include "pintuck/core/buffer_view.hpp"
#include "pintuck/kernels/coding/kernel.hpp"
#include "pintuck/kernels/host/kernels.hpp"
#include "pintuck/kernels/team/fused_ttm.hpp"
#include "pintuck/linalg/accurate_gram.hpp"
#include "pintuck/linalg/batched.hpp"
#include "pintuck/linalg/lapack.hpp"

namespace pintuck::detail {

/// The Device of any execution space: Views for memory, and the team kernels.
template <class T, class Exec>
class TeamDevice : public Device<T> {
 protected:
  using Memory = typename Exec::memory_space;
  using typename Device<T>::Buffer;
  using Matrices = std::vector<Tensor<T>>;
  static constexpr bool on_host = std::is_same_v<Memory, Kokkos::HostSpace>;

 public:
  TeamDevice(const Exec& exec, const DeviceTraits& traits) : Device<T>(traits), exec_(exec) {}

  void fence() override { detail::fence(exec_); }
  void push_region(const char* label) override { Kokkos::Profiling::pushRegion(label); }
  void pop_region() override { Kokkos::Profiling::popRegion(); }
  void host_jobs(const char* /*label*/, int jobs, const std::function<void(int)>& job) override {
    for (int i = 0; i < jobs; ++i) job(i);
  }
  void upload(const T* from, const Tensor<T>& to) override {
    transfer(team::Unmanaged<T*, Exec>(RawAccess::address(to), to.size()),
             on_the_host(from, to.size()));
  }
  void download(const Tensor<T>& from, T* to) override {
    transfer(on_the_host(to, from.size()),
             team::Unmanaged<T*, Exec>(RawAccess::address(from), from.size()));
  }

  void fill(const Tensor<T>& x, T value) override {
    if (x.size() > 0) team::fill(exec_, x, value);
  }
  void combine(Combine how, T alpha, const Tensor<T>& x, const Tensor<T>& y) override {
    if (x.size() > 0) team::combine(exec_, how, alpha, x, y);
  }
  double squared_norm(const Tensor<T>& x) override { return team::squared_norm(exec_, x); }
  Comparison compare(const Tensor<T>& x, const Tensor<T>& y, double scale) override {
    return team::compare(exec_, x, y, scale);
  }
  Scan scan(const Tensor<T>& x, const Extents& position_strides, NanIs nan) override {
    return team::scan(exec_, x, position_strides, nan);
  }
  void copy_fibers(const FiberCopy<T>& copy) override {
    if (copy.from_starts.empty()) return;
    Extents starts = copy.from_starts;
    starts.insert(starts.end(), copy.to_starts.begin(), copy.to_starts.end());
    if (starts_.size() < starts.size()) {
      starts_ = decltype(starts_)(uninitialized_on(exec_, "pintuck::fiber_starts"), starts.size());
    }
    const team::Unmanaged<Index*, Exec> on_device(starts_.data(), starts.size());
    transfer(on_device, on_the_host(starts.data(), count(starts)));
    team::copy_fibers(exec_, copy, on_device);
  }
  void gaussian(const Tensor<T>& x, RandomStream stream, Index first,
                const Extents& counter_strides) override {
    team::gaussian(exec_, x, stream, first, counter_strides);
  }
  double run_stage(const Stage<T>& stage) override {
    const double norm = team::FusedTtm<Exec, T>(stage).run(exec_, team_size());
    return stage.want_norm ? norm : 0;
  }
  void run(const CodingKernel<T>& kernel) override {
    std::visit(
        [&](const auto& functor) {
          Kokkos::parallel_for(
              functor.label,
              Kokkos::RangePolicy<Exec, Kokkos::IndexType<Index>>(exec_, 0, functor.items()),
              functor);
        },
        kernel.functor);
  }

  void multiply(const std::vector<Product<T>>& products) override {
    // Beyond this many multiply-adds, BLAS beats one team.
    const double small = this->traits().team_kernels ? 1 << 20 : 1 << 12;
    std::vector<Product<T>> batch;
    for (const Product<T>& p : products) {
      if (static_cast<double>(p.c.size()) * static_cast<double>(p.a.columns()) <= small) {
        batch.push_back(p);
      } else {
        team::blas_multiply(exec_, p);
      }
    }
    team::batched_multiply(exec_, team_size(), batch);
  }
  void add_gram(const Tensor<T>& a, const Tensor<T>& sums) override {
    multiply({{a, a.transposed(), sums.reshaped({a.rows(), a.rows()}), true}});
  }
  HostMatrix accurate_gram(const Tensor<T>& a) override { return gram_by_blocks<T>(*this, a); }
  void orthonormalize(const Matrices& matrices) override {
    team::batched_qr(exec_, team_size(), matrices, qr_work(matrices), true);
  }
  void triangularize(const Matrices& matrices) override {
    team::batched_qr(exec_, team_size(), matrices, qr_work(matrices), false);
  }
  Tensor<T> fix_signs(const Tensor<T>& matrix) override {
    Tensor<T> signs = this->allocate("pintuck::signs", {matrix.columns()});
    team::fix_signs(exec_, team_size(), matrix, signs);
    return signs;
  }

 protected:
  const Exec& exec() const { return exec_; }
  int team_size() const { return this->traits().team_size; }
  Tensor<T> qr_work(const Matrices& matrices) {
    return this->allocate("pintuck::qr_work", {qr_work_entries(matrices)});
  }

 private:
  template <class Value>
  static auto on_the_host(Value* data, Index size) {
    return Kokkos::View<Value*, Kokkos::LayoutLeft, Kokkos::HostSpace,
                        Kokkos::MemoryTraits<Kokkos::Unmanaged>>(data, size);
  }
  template <class To, class From>
  void transfer(const To& to, const From& from) {
    if constexpr (on_host) {
      fence();
      std::copy_n(from.data(), from.size(), to.data());
    } else {
      Kokkos::deep_copy(exec_, to, from);
      fence();
    }
  }

  Buffer new_buffer(const char* label, Index rows, Index columns) override {
    const auto view =
        std::make_shared<BufferView<T, Memory>>(uninitialized_on(exec_, label), rows, columns);
    if (on_host) host::prefer_huge_pages(view->data(), rows * columns * Index{sizeof(T)});
    return {view, DevicePointer<T>(view->data())};
  }
  bool shared_outside(const Buffer& buffer) const override {
    return static_cast<const BufferView<T, Memory>*>(buffer.owner.get())->use_count() > 1;
  }

  Exec exec_;
  Kokkos::View<Index*, Memory> starts_;
};

/// A host execution space, with the vectorised kernels in place of the team ones.
template <class T, class Exec>
class HostDevice final : public TeamDevice<T, Exec> {
  using Base = TeamDevice<T, Exec>;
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
    launch<Kokkos::Dynamic>(label, jobs, job);
  }
  void fill(const Tensor<T>& x, T value) override { host::fill(workers_, x, value); }
  void combine(Combine how, T alpha, const Tensor<T>& x, const Tensor<T>& y) override {
    host::combine(workers_, how, alpha, x, y);
  }
  double squared_norm(const Tensor<T>& x) override { return host::squared_norm(workers_, x); }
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
  void add_gram(const Tensor<T>& a, const Tensor<T>& sums) override {
    const int parts = static_cast<int>(sums.extents[2]);
    const bool by_rows = a.strides[0] != 1 || a.strides[1] < a.rows();
    launch<Kokkos::Static>("pintuck::gram", parts, [&](int part) {
      const Index first = a.columns() * part / parts;
      const Index columns = a.columns() * (part + 1) / parts - first;
      const T* from = RawAccess::address(a) + first * a.strides[1];
      T* sum = RawAccess::address(sums) + part * sums.strides[2];
      constexpr Index few_rows = 40;
      if (!by_rows && a.rows() <= few_rows)
        return host::add_small_gram(a.rows(), columns, from, a.strides[1], sum);
      lapack::add_gram(by_rows, a.rows(), columns, from, a.strides[by_rows ? 0 : 1], sum);
    });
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
    launch<Kokkos::Static>("pintuck::tsqr", count(matrices), [&](int i) {
      const Tensor<T>& a = matrices[i];
      lapack::replace_by_r(a.rows(), a.columns(), RawAccess::address(a), a.strides[1]);
    });
  }

 private:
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

  host::Workers workers_;
};

template <class T, class ExecutionSpace>
DeviceHandle<T> make_device(const ExecutionSpace& exec, const Tuning& tuning) {
  constexpr bool on_host = std::is_same_v<typename ExecutionSpace::memory_space, Kokkos::HostSpace>;
  DeviceTraits traits = host::traits<T>(exec.concurrency());
  traits.host_memory = on_host;
  traits.team_size = std::min(tuning.team_size, exec.concurrency());
  if (!on_host || tuning.team_kernels) {
    traits.team_kernels = true;
    traits.lanes = 1;
    // Two tiles fit the 32 KB of first-level scratch memory that every backend has.
    traits.tile_bytes = Index{15} << 10;
  }
  if (!on_host) {
    constexpr int threads_per_team = 256;
    traits.workers = std::max(1, exec.concurrency() / threads_per_team);
    traits.slab_bytes = Index{64} << 20;
  }
  if (tuning.tile_bytes > 0) traits.tile_bytes = std::min(traits.tile_bytes, tuning.tile_bytes);
  if (tuning.slab_bytes > 0) traits.slab_bytes = tuning.slab_bytes;
  if constexpr (on_host) {
    if (!traits.team_kernels) return std::make_shared<HostDevice<T, ExecutionSpace>>(exec, traits);
  }
  return std::make_shared<TeamDevice<T, ExecutionSpace>>(exec, traits);
}

}  // namespace pintuck::detail
