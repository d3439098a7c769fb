#include "model_device.hpp"

#include "pintuck/backend/cpu_device.hpp"
#include "pintuck/core/stopwatch.hpp"
#include "pintuck/kernels/coding/kernel.hpp"
#include "pintuck/kernels/multi_ttm.hpp"
#include "pintuck/kernels/team_pass.hpp"
#include "pintuck/linalg/gram.hpp"
#include "pintuck/linalg/lapack.hpp"

namespace pintuck::perf {
namespace {

using detail::Tensor;

// An H100 has 3.35 TB/s, and in double 34 TFlop/s, or 67 with its tensor cores.
constexpr double memory_rate = 2.6e12;
constexpr double fused_rate = 18e12;
constexpr double gemm_rate_of_a_gpu = 45e12;
constexpr double rate_of_one_team = 3e9;
constexpr double draws_a_second = 1e11;
constexpr double transfer_rate = 12e9;
constexpr double shortest_kernel = 4e-6;
constexpr double shortest_gemm = 1e-5;
constexpr double one_wait = 6e-6;
constexpr double one_allocation = 15e-6;
constexpr double more_for_a_large_allocation = 250e-6;
// cuSOLVER publishes no rate, so these follow its syevd as it was measured on an H100.
constexpr double solver_seconds_a_row = 1e-5;
constexpr double solver_flops_a_cube = 25;
constexpr int resident_threads = 132 * 2048;

/// While this lives, the CPU stands in for the GPU.
class Inside {
 public:
  Inside() = default;
  Inside(const Inside&) = delete;
  Inside& operator=(const Inside&) = delete;
  ~Inside() { trace().seconds_inside += clock_.seconds(); }

 private:
  detail::Stopwatch clock_{};
};

void note_allocation(Index bytes) {
  ++trace().allocations;
  trace().large_allocations += bytes >= 1 << 20 ? 1 : 0;
}

/// The stream and the mailbox.
class Queue {
 public:
  void launch(const std::string& kernel, double seconds) {
    trace().kernel_seconds[kernel] += std::max(seconds, shortest_kernel);
    ++trace().launches;
    is_busy() = true;
  }
  void wait() {
    trace().waits += std::exchange(is_busy(), false) ? 1 : 0;
    in_the_mailbox_ = 0;
  }
  void move(Index bytes) {
    trace().bytes_moved += static_cast<double>(bytes);
    const bool is_small = 2 * bytes <= detail::mailbox_bytes;
    if (is_small) take_room(bytes);
    is_busy() = true;
    if (!is_small) wait();
  }
  void take_room(Index bytes) {
    if (!std::exchange(has_a_mailbox_, true)) note_allocation(detail::mailbox_bytes);
    if (in_the_mailbox_ + bytes > detail::mailbox_bytes) wait();
    in_the_mailbox_ += bytes;
  }

 private:
  static bool& is_busy() {
    static bool of_the_one_stream = false;
    return of_the_one_stream;
  }
  bool has_a_mailbox_ = false;
  Index in_the_mailbox_ = 0;
};

/// A place of all boxes takes this long, by the latencies of its chain of loads.
double lane_step_seconds(const detail::coding::LanePass& pass) {
  using Pass = detail::coding::LanePass;
  int taps = 0;
  for (int kind = 0; kind < detail::coding::stencil_kinds; ++kind)
    taps = std::max(taps, pass.stencils[kind].taps);
  return pass.task == Pass::encode ? 0.4e-6
                                   : (pass.task == Pass::decode ? 1.2e-6 : 0.7e-6) + 0.04e-6 * taps;
}

template <class T>
class ModelDevice final : public detail::Device<T> {
  using Matrices = std::vector<Tensor<T>>;
  using typename detail::Device<T>::Buffer;

 public:
  ModelDevice(const detail::host::Workers& threads, std::shared_ptr<Queue> queue)
      : detail::Device<T>(detail::DeviceTraits::of_a_gpu(resident_threads)),
        cpu_(detail::make_cpu_device<T>(threads)),
        queue_(std::move(queue)) {
    this->workers_ = threads;
  }

  void fence() override { queue_->wait(); }
  void push_region(const char* /*label*/) override {}
  void pop_region() override {}
  void upload(const T* from, const Tensor<T>& to) override {
    const Inside inside;
    queue_->move(to.size() * Index{sizeof(T)});
    cpu_->upload(from, to);
  }
  void start_download(const Tensor<T>& from, T* to) override {
    const Inside inside;
    queue_->move(from.size() * Index{sizeof(T)});
    cpu_->start_download(from, to);
  }
  void fill(const Tensor<T>& x, T value) override {
    const Inside inside;
    stream("elementwise", bytes(x));
    cpu_->fill(x, value);
  }
  void combine(detail::Combine how, T alpha, const Tensor<T>& x, const Tensor<T>& y) override {
    const Inside inside;
    stream("elementwise", 2 * bytes(x));
    cpu_->combine(how, alpha, x, y);
  }
  void convert(const Tensor<detail::OtherScalar<T>>& from, const Tensor<T>& to) override {
    const Inside inside;
    stream("convert", bytes(from) + bytes(to));
    const Tensor<T> dense =
        to.dense(to.layout()) ? to : cpu_->allocate("perf::copy", to.extents, to.layout());
    cpu_->convert(from.dense(to.layout())
                      ? from
                      : detail::make_cpu_device<detail::OtherScalar<T>>()->clone("perf::copy", from,
                                                                                 to.layout()),
                  dense);
    if (!(dense.data == to.data)) cpu_->copy(dense, to);
  }
  void add_up(const Tensor<T>& x, Index terms, Index step, const Tensor<T>& y,
              bool accumulate) override {
    const Inside inside;
    stream("elementwise", static_cast<double>(terms + 1) * bytes(x));
    cpu_->add_up(x, terms, step, y, accumulate);
  }
  void add_squared_norms(const Tensor<T>& x, Index tensors, Index step,
                         const detail::PendingSums& sums) override {
    if (x.size() == 0) return;
    const Inside inside;
    // Slices of the fastest mode each read whole sectors of 32 bytes.
    const double waste = tensors > 1 && step == 1 ? 32.0 / sizeof(T) : 1;
    queue_->take_room(8 * tensors);
    stream("norm", waste * static_cast<double>(tensors) * bytes(x));
    cpu_->add_squared_norms(x, tensors, step, sums);
  }
  detail::Comparison compare(const Tensor<T>& x, const Tensor<T>& y, double scale) override {
    const Inside inside;
    stream("compare", 2 * bytes(x));
    fence();
    return cpu_->compare(x, y, scale);
  }
  detail::Scan scan(const Tensor<T>& x, const Extents& strides, detail::NanIs nan) override {
    const Inside inside;
    stream("scan", bytes(x));
    fence();
    return cpu_->scan(x, strides, nan);
  }
  void copy_fibers(const detail::FiberCopy<T>& copy) override {
    this->room_for_starts(copy);
    const Inside inside;
    const Index fibers = detail::count(copy.from_starts);
    queue_->move(16 * fibers);
    stream("gather", 32 * static_cast<double>(copy.from.size() * fibers));
    cpu_->copy_fibers(copy);
  }
  void gaussian(const Tensor<T>& x, detail::RandomStream numbers, Index first,
                const Extents& strides) override {
    const Inside inside;
    queue_->launch("elementwise", static_cast<double>(x.size()) / draws_a_second);
    cpu_->gaussian(x, numbers, first, strides);
  }

  void run_stage(const detail::Stage<T>& stage, const detail::PendingSums& norm) override {
    const auto passes = static_cast<double>(detail::team::passes_of(stage, this->traits()).size());
    const Inside inside;
    Matrices matrices(stage.in.order());
    for (const int k : stage.plan.steps) matrices[k] = stage.matrices[k];
    const double flops = detail::ttm_flops(stage.in.extents, stage.out.extents, stage.plan.steps);
    queue_->launch("fused_ttm", std::max({flops / (fused_rate * 8 / sizeof(T)),
                                          (bytes(stage.in) + bytes(stage.out)) / memory_rate,
                                          passes * shortest_kernel}));
    Tensor<T> part = stage.out;
    for (Index i = 1; i < stage.parts; ++i) {
      part.data = stage.out.data + i * stage.part_stride;
      cpu_->fill(part, 0);
    }
    detail::start_multi_ttm(*cpu_, stage.in, matrices, stage.out, stage.accumulate,
                            stage.want_norm ? &norm : nullptr);
  }

  void run(const detail::CodingKernel<T>& given) override {
    const Inside inside;
    detail::CodingKernel<T> kernel = given;
    std::visit([&](auto& functor) { note_coding(functor); }, kernel.functor);
    cpu_->run(kernel);
  }

  void multiply(const std::vector<detail::Product<T>>& products) override {
    const Inside inside;
    for (const detail::Product<T>& p : products) {
      const auto batch = static_cast<double>(p.batch);
      const double flops = 2 * batch * static_cast<double>(p.c.size() * p.a.columns());
      const auto all = [&](const Tensor<T>& m, Index step) {
        return bytes(m) * (step > 0 ? batch : 1);
      };
      const double moved = all(p.a, p.a_step) + all(p.b, p.b_step) + all(p.c, p.c_step);
      if (detail::suits_one_team(p)) {
        queue_->launch("batched_gemm", flops / rate_of_one_team);
      } else {
        queue_->launch("cublas",
                       std::max({flops / gemm_rate_of_a_gpu, moved / memory_rate, shortest_gemm}));
      }
      for (Index i = 0; i < p.batch; ++i) cpu_->multiply({p.one(i)});
    }
  }
  double add_gram(const Tensor<T>& x, const Modes& modes, bool /*in_double*/,
                  detail::HostMatrix& upper) override {
    return detail::add_gram_by_products<T>(*this, x, modes, upper);
  }
  detail::HostMatrix accurate_gram(const Tensor<T>& a) override {
    return detail::accurate_gram_by_products<T>(*this, a);
  }
  void orthonormalize(const Matrices& matrices) override {
    this->allocate("pintuck::qr_work", {detail::qr_work_entries(matrices)});
    const Inside inside;
    Index largest = 0;
    for (const Tensor<T>& a : matrices) largest = std::max(largest, a.size() * a.columns());
    queue_->launch("team_qr", 6 * static_cast<double>(largest) / rate_of_one_team);
    cpu_->orthonormalize(matrices);
  }
  void solve_eigenproblem(const Tensor<double>& matrix, const Tensor<double>& values) override {
    const Index n = matrix.rows();
    this->in_double().allocate("pintuck::eigensolver", {3 * n * n});
    const Inside inside;
    queue_->launch("cusolver", solver_seconds_a_row * static_cast<double>(n) +
                                   solver_flops_a_cube * std::pow(n, 3) / gemm_rate_of_a_gpu);
    // It waits at least once itself.
    fence();
    const auto cpu = detail::make_cpu_device<double>();
    detail::lapack::Decomposition found = detail::lapack::eigenvectors(cpu->to_host(matrix));
    Tensor<double> falling = matrix.slice(1, n - 1, n);
    falling.strides[1] = -n;
    cpu->copy(cpu->to_device("perf::vectors", found.vectors), falling);
    std::reverse(found.squares.begin(), found.squares.end());
    found.squares.push_back(0);
    cpu->upload(found.squares.data(), values);
    queue_->launch("elementwise", 0);
  }
  Tensor<T> fix_signs(const Tensor<T>& matrix) override {
    Tensor<T> signs = this->allocate("pintuck::signs", {matrix.columns()});
    const Inside inside;
    stream("elementwise", 0);
    cpu_->copy(cpu_->fix_signs(matrix), signs);
    return signs;
  }

 private:
  template <class U>
  static double bytes(const Tensor<U>& x) {
    return static_cast<double>(x.size()) * sizeof(U);
  }
  void stream(const char* kernel, double moved) { queue_->launch(kernel, moved / memory_rate); }

  /// Also gives the kernel the items that a CPU wants.
  template <class Kernel>
  void note_coding(Kernel& kernel) {
    namespace coding = detail::coding;
    const std::string label = kernel.label + std::strlen("pintuck::");
    // A thread of these walks through 1,024 entries.
    const bool in_spans = label == "survey" || label.find("quantise") != std::string::npos ||
                          label == "centre" || label == "restore" || label == "mask" ||
                          label == "find_corrections";
    double seconds = in_spans ? 0.25e-3 : 2e-5;
    if constexpr (std::is_same_v<Kernel, coding::LanePass>) {
      trace().lanes = std::max(trace().lanes, kernel.items());
      kernel.threads = 1;
      seconds = lane_step_seconds(kernel) * static_cast<double>(kernel.grid.places());
    } else if constexpr (std::is_same_v<Kernel, coding::MoveLanes<coding::Integer<T>>>) {
      const coding::LaneGrid& grid = kernel.grid;
      kernel.lanes_in_an_item = grid.lanes;
      seconds = 16 * static_cast<double>(grid.places() * grid.lanes * grid.segments) / memory_rate;
    }
    queue_->launch(label, seconds);
  }

  detail::DeviceHandle<double> new_double_device() override {
    return std::make_shared<ModelDevice<double>>(this->workers(), queue_);
  }
  Buffer new_buffer(const char* /*label*/, Index rows, Index columns) override {
    const Inside inside;
    const Index size = detail::ceil_div(rows * columns * Index{sizeof(T)} + 1, 64) * 64;
    note_allocation(size);
    const std::shared_ptr<void> memory(std::aligned_alloc(64, size), [](void* address) {
      const Inside freeing;
      std::free(address);
    });
    if (memory == nullptr) throw std::bad_alloc();
    return {memory, detail::DevicePointer<T>(static_cast<T*>(memory.get()))};
  }
  bool shared_outside(const Buffer& /*buffer*/) const override { return false; }

  detail::DeviceHandle<T> cpu_;
  std::shared_ptr<Queue> queue_;
};

}  // namespace

Trace& trace() {
  static Trace only;
  return only;
}

double Trace::in_kernels() const {
  double sum = 0;
  for (const auto& [kernel, seconds] : kernel_seconds) sum += seconds;
  return sum;
}

double Trace::in_overheads() const {
  return one_wait * static_cast<double>(waits) + one_allocation * static_cast<double>(allocations) +
         more_for_a_large_allocation * static_cast<double>(large_allocations) +
         bytes_moved / transfer_rate;
}

template <class T>
detail::DeviceHandle<T> make_model_device(const detail::host::Workers& threads) {
  return std::make_shared<ModelDevice<T>>(threads, std::make_shared<Queue>());
}

template detail::DeviceHandle<float> make_model_device(const detail::host::Workers&);
template detail::DeviceHandle<double> make_model_device(const detail::host::Workers&);

}  // namespace pintuck::perf
