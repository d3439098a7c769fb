#include "gpu_model.hpp"

#include <iostream>

#include "model_device.hpp"
#include "pintuck/codec/codec.hpp"
#include "pintuck/core/stopwatch.hpp"
#include "pintuck/core/target.hpp"
#include "pintuck/htucker/decompose.hpp"
#include "pintuck/source/memory_source.hpp"
#include "pintuck/tucker/decompose.hpp"
#include "true_error.hpp"

namespace pintuck::perf {
namespace {

class ModelRun {
 public:
  ModelRun(const Field& field, const detail::host::Workers& threads, bool tiny)
      : field_(field),
        threads_(threads),
        calls_(tiny ? 1 : 3),
        cpu_(detail::make_cpu_device<double>(threads)),
        doubles_(cpu_->allocate("perf::field", tiny ? field.corner(Index{1} << 21) : field.shape)) {
    field.fill(*cpu_, doubles_);
    floats_ = detail::converted(*detail::make_cpu_device<float>(threads), "perf::field", doubles_);
  }

  void decompose() {
    const Tolerance target(field_.tolerance);
    const auto tucker = [&](auto& source) { return detail::decompose_tucker(source, target, {}); };
    one_call("tucker", doubles_, tucker);
    one_call("float", floats_, tucker);
    if (doubles_.order() > 2) {
      one_call("htucker", doubles_,
               [&](auto& source) { return detail::decompose_htucker(source, target, {}, {}); });
    }
    later_calls();
  }

  void code() {
    const double rms =
        std::sqrt(cpu_->squared_norm(doubles_) / static_cast<double>(doubles_.size()));
    const MaxError target(1e-3 * rms);
    const Tensor<float> decoded =
        detail::make_cpu_device<float>()->allocate("perf::decoded", floats_.extents);
    const detail::Devices on_the_model{
        [&](const detail::Tuning& /*tuning*/) { return make_model_device<float>(threads_); },
        [&](const detail::Tuning& /*tuning*/) { return make_model_device<double>(threads_); }};
    const detail::Devices on_the_host{detail::make_default_device<float>,
                                      detail::make_default_device<double>};
    for (const Effort effort : {Effort::fast, Effort::standard}) {
      Options options;
      options.effort = effort;
      for (const detail::Devices* devices : {&on_the_host, &on_the_model}) {
        const std::string name = std::string(effort == Effort::fast ? "fast" : "default") +
                                 (devices == &on_the_host ? "-host" : "");
        detail::CodingPlan plan(*devices);
        const auto device = devices->for_float({});
        detail::MemorySource source(*device, floats_);
        std::vector<std::byte> stream;
        const Timed encoding = best_of([&] { stream = plan.encode(source, {target, options}); });
        print(name + "/encode", encoding, detail::text(R"("bytes": )", stream.size()));
        print(name + "/decode",
              best_of([&] { plan.decode(stream.data(), stream.size(), decoded, {}); }),
              detail::text(R"("bytes": )", stream.size()));
      }
    }
  }

 private:
  struct Timed {
    Trace counts;  ///< of the last call
    double host_seconds = HUGE_VAL;
  };

  Timed best_of(const std::function<void()>& call) const {
    Timed timed;
    for (int i = 0; i < calls_; ++i) {
      trace() = {};
      const detail::Stopwatch clock{};
      call();
      timed = {trace(), std::min(timed.host_seconds, clock.seconds() - trace().seconds_inside)};
    }
    return timed;
  }

  template <class T, class Decompose>
  void one_call(const std::string& name, const Tensor<T>& x, const Decompose& decompose) const {
    std::decay_t<decltype(decompose(std::declval<detail::Source<T>&>()))> result;
    const Timed timed = best_of([&] {
      const auto device = make_model_device<T>(threads_);
      detail::MemorySource source(*device, x);
      result = decompose(source);
    });
    const auto cpu = detail::make_default_device<T>();
    detail::MemorySource source(*cpu, x);
    print(name, timed,
          detail::text(R"("ranks": [)", detail::join(result.ranks(), ","), R"(], "stored": )",
                       result.stored_numbers(), R"(, "stored_on_a_cpu": )",
                       decompose(source).stored_numbers(), R"(, "repairs": )",
                       result.report.repairs, R"(, "error": )", true_error(source, result)));
  }

  /// A device that keeps its buffers is what a Plan holds. The tolerance moves the ranks.
  void later_calls() const {
    const auto device = make_model_device<double>(threads_);
    device->keep_buffers();
    std::string ranks;
    const auto call = [&](double factor) {
      detail::MemorySource source(*device, doubles_);
      const auto t = detail::decompose_tucker(source, Tolerance(factor * field_.tolerance), {});
      device->drop_idle_buffers();
      ranks += (ranks.empty() ? "" : " ") + detail::join(t.ranks(), ",");
    };
    call(1);
    trace() = {};
    for (const double factor : {0.85, 1.15}) call(factor);
    std::cout << R"({"name": "model/plan/)" << field_.name << R"(", "allocations": )"
              << trace().allocations << R"(, "ranks": ")" << ranks << "\"}" << std::endl;
  }

  void print(const std::string& name, const Timed& timed, const std::string& more) const {
    const Trace& t = timed.counts;
    std::cout << R"({"name": "model/)" << name << '/' << field_.name << R"(", "waits": )" << t.waits
              << R"(, "allocations": )" << t.allocations << R"(, "launches": )" << t.launches
              << R"(, "lanes": )" << t.lanes << R"(, "moved": )" << t.bytes_moved << R"(, "host": )"
              << timed.host_seconds << R"(, "kernels": )" << t.in_kernels() << R"(, "overheads": )"
              << t.in_overheads() << R"(, "seconds": )"
              << timed.host_seconds + t.in_kernels() + t.in_overheads() << ", " << more;
    for (const auto& [kernel, seconds] : t.kernel_seconds)
      std::cout << R"(, "in_)" << kernel << R"(": )" << seconds;
    std::cout << '}' << std::endl;
  }

  const Field& field_;
  const detail::host::Workers& threads_;
  int calls_;
  detail::DeviceHandle<double> cpu_;
  Tensor<double> doubles_;
  Tensor<float> floats_;
};

}  // namespace

void print_gpu_model(const std::vector<Field>& fields, const detail::host::Workers& threads,
                     bool with_the_coder, bool tiny) {
  for (const Field& field : fields) {
    ModelRun run(field, threads, tiny);
    run.decompose();
    if (with_the_coder) run.code();
  }
}

}  // namespace pintuck::perf
