#pragma once

#include "pintuck/backend/host_threads.hpp"
#include "pintuck/backend/mailbox.hpp"
#include "pintuck/backend/vendor_algebra.hpp"
#include "pintuck/core/buffer_view.hpp"
#include "pintuck/kernels/host/kernels.hpp"
#include "pintuck/kernels/team/coding_items.hpp"
#include "pintuck/kernels/team/fused_ttm.hpp"
#include "pintuck/kernels/team/reductions.hpp"
#include "pintuck/linalg/gram.hpp"

#ifdef _OPENMP
#include <omp.h>
#endif

namespace pintuck::detail {

/// The host's threads beside a GPU. Kokkos' host backend serves only the thread that started it,
/// while any thread may drive a GPU, so these are OpenMP's own.
inline host::Workers threads_beside_a_gpu([[maybe_unused]] int most) {
#if defined(_OPENMP) && !defined(__HIP_DEVICE_COMPILE__)
  const int threads = omp_in_parallel() != 0 ? 1 : std::min(omp_get_max_threads(), most);
  return HostThreads(
             {threads,
              [threads](const char* /*label*/, int jobs, const std::function<void(int)>& job) {
#pragma omp parallel for schedule(static, 1) num_threads(threads)
                for (int i = 0; i < jobs; ++i) job(i);
              }})
      .workers();
#else
  return {};
#endif
}

/// What a device shares with its twin of the other precision.
template <class Exec>
struct TeamQueue {
  explicit TeamQueue(const Exec& exec) : mail(exec), vendor(exec) {}
  Mailbox<Exec> mail;
  VendorAlgebra<Exec> vendor;
};

/// The Device of any execution space: Views for memory, and the team kernels.
template <class T, class Exec>
class TeamDevice : public Device<T> {
 protected:
  using Memory = typename Exec::memory_space;
  using typename Device<T>::Buffer;
  using Matrices = std::vector<Tensor<T>>;
  static constexpr bool on_host = team::on_host<Exec>;

 public:
  TeamDevice(const Exec& exec, const DeviceTraits& traits,
             std::shared_ptr<TeamQueue<Exec>> queue = nullptr)
      : Device<T>(traits),
        exec_(exec),
        queue_(queue ? std::move(queue) : std::make_shared<TeamQueue<Exec>>(exec)),
        mail_(queue_->mail) {
    // Idle threads spin, and slow those that work on the same cores.
    constexpr int for_small_factorisations = 4;
    if (exec.concurrency() == 1) return;
    this->workers_ = threads_beside_a_gpu(for_small_factorisations);
    all_threads_ = threads_beside_a_gpu(std::numeric_limits<int>::max());
  }

  host::Workers all_host_threads() const override { return all_threads_; }
  void fence() override {
    mail_.wait();
    queue_->vendor.note_fence();
  }
  Index free_bytes() override {
    std::size_t free = std::numeric_limits<Index>::max();
    [[maybe_unused]] std::size_t total = 0;
#if defined(KOKKOS_ENABLE_CUDA)
    if (!on_host && cudaMemGetInfo(&free, &total) != cudaSuccess) fail("cudaMemGetInfo failed");
#elif defined(KOKKOS_ENABLE_HIP)
    if (!on_host && hipMemGetInfo(&free, &total) != hipSuccess) fail("hipMemGetInfo failed");
#endif
    return static_cast<Index>(free);
  }
  void push_region(const char* label) override { Kokkos::Profiling::pushRegion(label); }
  void pop_region() override { Kokkos::Profiling::popRegion(); }
  void upload(const T* from, const Tensor<T>& to) override {
    if (!on_host) return mail_.send(from, RawAccess::address(to), to.size());
    fence();
    std::copy_n(from, to.size(), RawAccess::address(to));
  }
  void start_download(const Tensor<T>& from, T* to) override {
    if (!on_host) return mail_.fetch(RawAccess::address(from), to, from.size());
    fence();
    std::copy_n(RawAccess::address(from), from.size(), to);
  }

  void fill(const Tensor<T>& x, T value) override {
    if (x.size() > 0) team::fill(exec_, x, value);
  }
  void combine(Combine how, T alpha, const Tensor<T>& x, const Tensor<T>& y) override {
    if (x.size() > 0) team::combine(exec_, how, alpha, x, y);
  }
  void convert(const Tensor<OtherScalar<T>>& from, const Tensor<T>& to) override {
    if (to.size() > 0) team::convert(exec_, from, to);
  }
  void add_up(const Tensor<T>& x, Index terms, Index step, const Tensor<T>& y,
              bool accumulate) override {
    if (x.size() > 0) team::add_up(exec_, x, terms, step, y, accumulate);
  }
  void add_squared_norms(const Tensor<T>& x, Index tensors, Index step,
                         const PendingSums& sums) override {
    if (x.size() == 0) return;
    const team::Reduction<Exec> reduction(this->traits(), x, x, tensors);
    team::squared_norms(exec_, reduction, x, tensors, step,
                        expect_terms(reduction.teams, sums, tensors));
  }
  Comparison compare(const Tensor<T>& x, const Tensor<T>& y, double scale) override {
    if (x.size() == 0) return {};
    const auto sum = std::make_shared<ComparisonSum>();
    const team::Reduction<Exec> reduction(this->traits(), x, y);
    const auto add_all = [sum, teams = reduction.teams](const Comparison* terms) {
      for (int team = 0; team < teams; ++team) sum->add(terms[team]);
    };
    team::compare(exec_, reduction, x, y, scale,
                  mail_.template expect<Comparison>(reduction.teams, add_all));
    fence();
    return sum->value();
  }
  Scan scan(const Tensor<T>& x, const Extents& position_strides, NanIs nan) override {
    return team::scan(exec_, x, position_strides, nan);
  }
  void copy_fibers(const FiberCopy<T>& copy) override {
    if (copy.from_starts.empty()) return;
    Extents starts = copy.from_starts;
    starts.insert(starts.end(), copy.to_starts.begin(), copy.to_starts.end());
    auto* on_device = reinterpret_cast<Index*>(RawAccess::address(this->room_for_starts(copy)));
    mail_.send(starts.data(), on_device, count(starts));
    team::copy_fibers(exec_, copy, team::Unmanaged<Index*, Exec>(on_device, starts.size()));
  }
  void gaussian(const Tensor<T>& x, RandomStream stream, Index first,
                const Extents& counter_strides) override {
    team::gaussian(exec_, x, stream, first, counter_strides);
  }
  void run_stage(const Stage<T>& stage, const PendingSums& norm) override {
    for (const team::Pass<T>& pass : team::passes_of(stage, this->traits())) {
      const int teams = team::teams_for(pass, this->traits().workers);
      team::run_pass(exec_, this->traits(), pass,
                     stage.want_norm ? expect_terms(teams, norm) : nullptr);
    }
  }
  void run(const CodingKernel<T>& kernel) override {
    std::visit([&](const auto& functor) { team::run_items(exec_, functor); }, kernel.functor);
  }

  void multiply(const std::vector<Product<T>>& products) override {
    std::vector<Product<T>> batch;
    for (const Product<T>& p : products) {
      if (suits_one_team(p) && team::spans_fit_an_int(p)) {
        batch.push_back(p);
      } else {
        queue_->vendor.multiply(p);
      }
    }
    team::batched_multiply(exec_, team_size(), batch);
  }
  double add_gram(const Tensor<T>& x, const Modes& modes, bool /*in_double*/,
                  HostMatrix& upper) override {
    return add_gram_by_products<T>(*this, x, modes, upper);
  }
  HostMatrix accurate_gram(const Tensor<T>& a) override {
    return accurate_gram_by_products<T>(*this, a);
  }
  void orthonormalize(const Matrices& matrices) override {
    team::batched_qr(exec_, team_size(), matrices,
                     this->allocate("pintuck::qr_work", {qr_work_entries(matrices)}));
  }
  void solve_eigenproblem([[maybe_unused]] const Tensor<double>& matrix,
                          [[maybe_unused]] const Tensor<double>& values) override {
    if constexpr (VendorAlgebra<Exec>::has_eigensolver)
      queue_->vendor.solve_eigenproblem(this->in_double(), matrix, values);
  }
  Tensor<T> fix_signs(const Tensor<T>& matrix) override {
    Tensor<T> signs = this->allocate("pintuck::signs", {matrix.columns()});
    team::fix_signs(exec_, team_size(), matrix, signs);
    return signs;
  }

 protected:
  const Exec& exec() const { return exec_; }
  int team_size() const { return this->traits().team_size; }

 private:
  using View = BufferView<T, Memory>;

  /// Room for a term from each team of each sum. They are in the sums after the next fence.
  double* expect_terms(int teams, const PendingSums& sums, Index how_many = 1) {
    return mail_.template expect<double>(teams * how_many, [=](const double* terms) {
      for (Index i = 0; i < how_many; ++i) {
        for (int team = 0; team < teams; ++team) sums[i].add(*terms++);
      }
    });
  }

  DeviceHandle<double> new_double_device() override {
    return std::make_shared<TeamDevice<double, Exec>>(exec_, this->traits(), queue_);
  }
  Buffer new_buffer(const char* label, Index rows, Index columns) override {
    const auto make = [&] {
      return std::make_shared<View>(uninitialized_on(exec_, label), rows, columns);
    };
    if (on_host || label != std::string_view(slab_label) || this->keeps_buffers()) {
      const std::shared_ptr<View> view = make();
      return {view, DevicePointer<T>(view->data())};
    }
    std::shared_ptr<View> slab = Spares<View>::take(exec_, rows * Index{sizeof(T)}, make);
    View* const view = slab.get();
    auto give_back = [exec = exec_, slab = std::move(slab)](View* /*view*/) mutable {
      detail::fence(exec);
      slab.reset();
    };
    return {std::shared_ptr<View>(view, std::move(give_back)), DevicePointer<T>(view->data())};
  }
  bool shared_outside(const Buffer& buffer) const override {
    return static_cast<const View*>(buffer.owner.get())->use_count() > 1;
  }

  Exec exec_;
  std::shared_ptr<TeamQueue<Exec>> queue_;
  Mailbox<Exec>& mail_;
  host::Workers all_threads_;
};

}  // namespace pintuck::detail
