#pragma once

#include "pintuck/backend/mailbox.hpp"
#include "pintuck/core/buffer_view.hpp"
#include "pintuck/kernels/coding/kernel.hpp"
#include "pintuck/kernels/host/kernels.hpp"
#include "pintuck/kernels/team/fused_ttm.hpp"
#include "pintuck/kernels/team/reductions.hpp"
#include "pintuck/linalg/batched.hpp"
#include "pintuck/linalg/gram.hpp"

namespace pintuck::detail {

/// The Device of any execution space: Views for memory, and the team kernels.
template <class T, class Exec>
class TeamDevice : public Device<T> {
 protected:
  using Memory = typename Exec::memory_space;
  using typename Device<T>::Buffer;
  using Matrices = std::vector<Tensor<T>>;
  static constexpr bool on_host = team::on_host<Exec>;

 public:
  TeamDevice(const Exec& exec, const DeviceTraits& traits)
      : Device<T>(traits), exec_(exec), mail_(exec) {}

  void fence() override { mail_.wait(); }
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
  void host_jobs(const char* /*label*/, int jobs, const std::function<void(int)>& job) override {
    for (int i = 0; i < jobs; ++i) job(i);
  }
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
  std::vector<double> squared_norms(const Matrices& tensors) override {
    const auto sums = std::make_shared<std::vector<CompensatedSum>>(tensors.size());
    for (int i = 0; i < count(tensors); ++i) {
      if (tensors[i].size() == 0) continue;
      const team::Reduction<Exec> reduction(this->traits(), tensors[i], tensors[i]);
      team::squared_norm(exec_, reduction, tensors[i],
                         expect_terms<double>(reduction.teams, {sums, &(*sums)[i]}));
    }
    fence();
    std::vector<double> norms;
    for (const CompensatedSum& sum : *sums) norms.push_back(sum.value());
    return norms;
  }
  Comparison compare(const Tensor<T>& x, const Tensor<T>& y, double scale) override {
    if (x.size() == 0) return {};
    const auto sum = std::make_shared<ComparisonSum>();
    const team::Reduction<Exec> reduction(this->traits(), x, y);
    team::compare(exec_, reduction, x, y, scale,
                  expect_terms<Comparison, ComparisonSum>(reduction.teams, sum));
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
  double run_stage(const Stage<T>& stage) override {
    const auto norm = std::make_shared<CompensatedSum>();
    for (const team::Pass<T>& pass : team::passes_of(stage, this->traits())) {
      const int teams = team::teams_for(pass, this->traits().workers);
      team::run_pass(exec_, this->traits(), pass,
                     stage.want_norm ? expect_terms<double>(teams, norm) : nullptr);
    }
    if (stage.want_norm) fence();
    return norm->value();
  }
  void run(const CodingKernel<T>& kernel) override {
    std::visit(
        [&](const auto& functor) {
          team::launch(functor.label, team::Range<Exec>(exec_, 0, functor.items()), functor);
        },
        kernel.functor);
  }

  void multiply(const std::vector<Product<T>>& products) override {
    // Beyond this many multiply-adds, BLAS beats one team.
    const double small = this->traits().team_kernels ? 1 << 16 : 1 << 12;
    std::vector<Product<T>> batch;
    for (const Product<T>& p : products) {
      if (static_cast<double>(p.c.size()) * static_cast<double>(p.a.columns()) <= small &&
          team::spans_fit_an_int(p)) {
        batch.push_back(p);
      } else {
        team::blas_multiply(exec_, p);
      }
    }
    team::batched_multiply(exec_, team_size(), batch);
  }
  double add_gram(const Tensor<T>& x, const Modes& modes, bool in_double,
                  HostMatrix& upper) override {
    return add_gram_by_products<T>(*this, x, modes, in_double, upper);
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
  /// Room for a term from each team. They are in `sum` after the next fence.
  template <class Term, class Sum = CompensatedSum>
  Term* expect_terms(int teams, std::shared_ptr<Sum> sum) {
    return mail_.template expect<Term>(teams, [teams, sum = std::move(sum)](const Term* terms) {
      for (int team = 0; team < teams; ++team) sum->add(terms[team]);
    });
  }

  Buffer new_buffer(const char* label, Index rows, Index columns) override {
    const auto view =
        std::make_shared<BufferView<T, Memory>>(uninitialized_on(exec_, label), rows, columns);
    return {view, DevicePointer<T>(view->data())};
  }
  bool shared_outside(const Buffer& buffer) const override {
    return static_cast<const BufferView<T, Memory>*>(buffer.owner.get())->use_count() > 1;
  }

  Exec exec_;
  Mailbox<Exec> mail_;
};

}  // namespace pintuck::detail
