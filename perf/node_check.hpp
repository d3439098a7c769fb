#pragma once

// The measurements of the GPU bundle: the public calls on Views, each with its true error. Each
// result is a line of tab-separated columns, which scripts/bundle/report.awk reads.

#include <fstream>
#include <iostream>

#include "field_list.hpp"
#include "harness.hpp"
#include "pintuck/core/stopwatch.hpp"
#include "pintuck/kernels/ttm_plan.hpp"
#include "pintuck/pintuck.hpp"

namespace pintuck::perf {

struct Differences {
  double squares = 0;
  double of_the_data = 0;
  double largest = 0;
};

/// By plain loops, which share nothing with the library. A NaN counts as infinitely far off.
template <class T>
void add_differences(Differences& all, const T* x, const T* y, Index n) {
  const Kokkos::RangePolicy<Kokkos::IndexType<Index>> range(0, n);
  Differences part;
  Kokkos::parallel_reduce(
      range,
      KOKKOS_LAMBDA(Index i, double& sum) { sum += (1.0 * x[i] - y[i]) * (1.0 * x[i] - y[i]); },
      part.squares);
  Kokkos::parallel_reduce(
      range, KOKKOS_LAMBDA(Index i, double& sum) { sum += 1.0 * x[i] * x[i]; }, part.of_the_data);
  Kokkos::parallel_reduce(
      range,
      KOKKOS_LAMBDA(Index i, double& most) {
        const double off = x[i] > y[i] ? 1.0 * x[i] - y[i] : 1.0 * y[i] - x[i];
        if (!(off <= most)) most = off < HUGE_VAL ? off : HUGE_VAL;
      },
      Kokkos::Max<double>(part.largest));
  all = {all.squares + part.squares, all.of_the_data + part.of_the_data,
         std::max(all.largest, part.largest)};
}

class NodeCheck {
  using Exec = Kokkos::DefaultExecutionSpace;
  template <class T>
  using Ref = TensorRef<T, Exec::memory_space>;

 public:
  /// With `tiny`, each call is made once, and on a corner of a large field.
  explicit NodeCheck(bool tiny) : tiny_(tiny) {}

  /// Returns whether every error was within its target.
  bool run(const std::string& stage, const std::vector<Field>& fields) {
    if (stage != "decompose" && stage != "code" && stage != "scale")
      detail::reject("unknown stage '", stage, "'; the stages are decompose, code and scale");
    if (stage == "decompose") measure_the_machine();
    for (const Field& field : fields) {
      field_ = &field;
      shape_ = tiny_ ? field.corner(1000000) : field.shape;
      // The field in both precisions, and as much again to work in.
      if (24 * detail::product(shape_) > free_bytes()) {
        print("skipped", "it does not fit in memory");
        continue;
      }
      const Kokkos::View<double*> doubles(Kokkos::view_alloc(Kokkos::WithoutInitializing, "field"),
                                          detail::product(shape_));
      field.fill(*device_, detail::tensor_of<Exec>(Ref<double>(doubles.data(), shape_)));
      if (stage == "scale") {
        print("scale", Exec().concurrency(), seconds([&] {
                tucker(Exec(), Ref<double>(doubles.data(), shape_), Tolerance(field.tolerance));
              }));
        continue;
      }
      const Kokkos::View<float*> floats("field", doubles.size());
      Kokkos::deep_copy(floats, doubles);
      stage == "code" ? code(floats) : decompose(doubles, floats);
    }
    return all_hold_;
  }

 private:
  Index free_bytes() const {
    if (!device_->traits().host_memory) return device_->free_bytes();
    std::ifstream memory("/proc/meminfo");
    Index kilobytes = 0;
    for (std::string word; memory >> word;) {
      if (word == "MemAvailable:" && memory >> kilobytes) return 1024 * kilobytes;
    }
    return Index{8} << 30;
  }

  template <class... Columns>
  void print(const std::string& kind, const Columns&... columns) const {
    std::cout << kind << '\t' << (device_->traits().host_memory ? "host" : "gpu") << '\t'
              << (field_ != nullptr ? field_->name : "-");
    ((std::cout << '\t' << columns), ...);
    std::cout << std::endl;
  }

  /// The median of several calls, after one that warms up.
  double seconds(const std::function<void()>& call) const {
    constexpr double enough = 0.25;
    constexpr std::size_t most_calls = 15;
    if (!tiny_) call();
    std::vector<double> times;
    for (const detail::Stopwatch all{};
         times.size() < (tiny_ ? 1U : 3U) ||
         (!tiny_ && times.size() < most_calls && all.seconds() < enough);)
      times.push_back(fenced_seconds(*device_, call));
    return median(times);
  }

  void measure_the_machine() {
    const Index entries = Index{1} << (tiny_ ? 14 : 27);
    const Kokkos::View<double*> from("from", entries);
    const Kokkos::View<double*> to("to", entries);
    const Tensor<double> x = detail::tensor_of<Exec>(from);
    device_->gaussian(x, {}, 0, {1});
    const double copy = seconds([&] { Kokkos::deep_copy(Exec(), to, from); });
    double pass = copy / 2;
    for (int i = 0; i < (tiny_ ? 1 : 5); ++i) pass = std::min(pass, read_pass(*device_, x));
    bandwidth_ = 8 * static_cast<double>(entries) / pass;
    gemm_rate_ = gemm_rate(*device_, tiny_ ? 64 : gemm_size(device_->traits()));
    print("machine", bandwidth_, gemm_rate_, device_->workers().count);
  }

  template <class T, class Format>
  double error_of(const Format& t, const Kokkos::View<T*>& x) const {
    // In slabs of the slowest mode, to save memory.
    const Index slice = detail::product(shape_) / shape_.back();
    const Index thickness = std::clamp<Index>((Index{1} << 27) / slice, 1, shape_.back());
    const Kokkos::View<T*> slab("slab", slice * thickness);
    Differences all;
    Extents offsets(shape_.size(), 0);
    for (Extents part = shape_; offsets.back() < shape_.back(); offsets.back() += thickness) {
      part.back() = std::min(thickness, shape_.back() - offsets.back());
      reconstruct(Exec(), t, Ref<T>(slab.data(), part), offsets);
      add_differences(all, x.data() + slice * offsets.back(), slab.data(), detail::product(part));
    }
    return std::sqrt(all.squares / all.of_the_data);
  }

  template <class T, class Call>
  void decomposition(const std::string& kind, const Kokkos::View<T*>& x, const Call& call) {
    const Ref<T> tensor(x.data(), shape_);
    std::optional<std::decay_t<decltype(call(tensor))>> t;
    const double time = seconds([&] {
      t.reset();
      t.emplace(call(tensor));
    });
    const double error = error_of(*t, x);
    const double stated = t->relative_error();
    const bool holds =
        error <= field_->tolerance &&
        (t->report().error_is_bound ? error <= stated : std::abs(error - stated) <= 0.01 * error);
    all_hold_ = all_hold_ && holds;
    const Extents ranks = t->ranks();
    double limit = static_cast<double>(x.size() * sizeof(T)) / bandwidth_;
    if (kind != "htucker") {
      Modes modes;
      for (int k = 0; k < detail::count(shape_); ++k) {
        if (ranks[k] < shape_[k]) modes.push_back(k);
      }
      limit = std::max(
          limit, detail::ttm_flops(shape_, ranks, detail::cheapest_order(shape_, ranks, modes)) /
                     gemm_rate_);
    }
    print(kind, time, error, holds ? "holds" : "FAILS", t->stored_numbers(),
          detail::join(ranks, ","), detail::shape_text(shape_), field_->tolerance, limit);
  }

  void decompose(const Kokkos::View<double*>& doubles, const Kokkos::View<float*>& floats) {
    const Tolerance target(field_->tolerance);
    const auto flat = [&](const auto& x) { return tucker(Exec(), x, target); };
    decomposition("tucker", doubles, flat);
    decomposition("float", floats, flat);
    if (shape_.size() > 2)
      decomposition("htucker", doubles, [&](const auto& x) { return htucker(Exec(), x, target); });
    if (tiny_) return;
    Plan plan(Exec(), Ref<double>(doubles.data(), shape_), target);
    decomposition("plan", doubles, [&](const auto& x) { return plan(x); });
  }

  void code(const Kokkos::View<float*>& values) {
    const Kokkos::View<float*> decoded("decoded", values.size());
    const Ref<float> x(values.data(), shape_);
    Differences norm;
    add_differences(norm, values.data(), values.data(), x.size());
    const double bound = 1e-3 * std::sqrt(norm.of_the_data / static_cast<double>(x.size()));
    for (const Effort effort : {Effort::fast, Effort::standard}) {
      Options options;
      options.effort = effort;
      Encoder encoder(Exec(), x, MaxError(bound), options);
      Decoder decoder{Exec()};
      std::vector<std::byte> stream(encoder.max_bytes());
      std::size_t bytes = 0;
      const double encoding = seconds([&] { bytes = encoder(x, stream); });
      Kokkos::deep_copy(decoded, NAN);
      const double decoding =
          seconds([&] { decoder(stream.data(), bytes, Ref<float>(decoded.data(), shape_)); });
      Differences off;
      add_differences(off, values.data(), decoded.data(), x.size());
      all_hold_ = all_hold_ && off.largest <= bound;
      print(effort == Effort::fast ? "fast" : "default", encoding, off.largest / bound,
            off.largest <= bound ? "holds" : "FAILS", bytes, decoding, 4 * x.size());
    }
  }

  bool tiny_;
  detail::DeviceHandle<double> device_ = detail::make_device<double>(Exec());
  const Field* field_ = nullptr;
  Extents shape_;
  double bandwidth_ = 0;
  double gemm_rate_ = 0;
  bool all_hold_ = true;
};

/// Prints the benchmarks of the suite "kernels" in the same columns.
struct KernelRows : benchmark::BenchmarkReporter {
  bool ReportContext(const Context& /*context*/) override { return true; }
  void ReportRuns(const std::vector<Run>& runs) override {
    for (const Run& run : runs) {
      std::cout << "kernel\t" << run.run_name.function_name;
      for (const char* key : {"seconds", "roofline", "plain_roofline", "error"})
        std::cout << '\t' << (run.counters.count(key) > 0 ? run.counters.at(key).value : 0);
      std::cout << std::endl;
    }
  }
};

}  // namespace pintuck::perf
