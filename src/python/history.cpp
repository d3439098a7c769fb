#include "held.hpp"

namespace pintuck::python {
namespace {

/// Its arrays are Views, so it is made, used and destroyed on the thread that runs Kokkos.
class History {
 public:
  History(const Array& step, const Target& target, const Options& options) {
    run([&](const auto& exec) {
      with_tensor(step, [&](const auto& x) {
        held_ = std::make_unique<Either>(IncrementalTucker(exec, x, target, options));
      });
    });
  }
  explicit History(const std::string& path) {
    run([&](const auto& exec) {
      try {
        held_ = std::make_unique<Either>(io::load_incremental<double>(exec, path));
      } catch (const InvalidArgument&) {
        held_ = std::make_unique<Either>(io::load_incremental<float>(exec, path));
      }
    });
  }
  History(const History&) = delete;
  History& operator=(const History&) = delete;
  ~History() {
    try {
      if (process_ == getpid()) runtime::run([&](const auto& /*exec*/) { held_.reset(); });
    } catch (...) {
      // The memory then stays until the process ends.
    }
    std::ignore = held_.release();
  }

  /// Calls work(execution space, history).
  template <class Work>
  void use(const Work& work) {
    if (process_ != getpid())
      throw Error("a history cannot follow into a forked process; save it, and load it there");
    run([&](const auto& exec) { std::visit([&](auto& history) { work(exec, history); }, *held_); });
  }
  template <class Value, class Question>
  Value ask(const Question& question) {
    Value answer{};
    use([&](const auto& /*exec*/, const auto& history) { answer = question(history); });
    return answer;
  }

 private:
  using Either = std::variant<IncrementalTucker<double, Kokkos::HostSpace>,
                              IncrementalTucker<float, Kokkos::HostSpace>>;
  std::unique_ptr<Either> held_;
  pid_t process_ = getpid();
};

}  // namespace

void add_history(nb::module_& m) {
  nb::class_<History>(m, "History")
      .def(nb::init<const Array&, const Target&, const Options&>())
      .def(nb::init<const std::string&>())
      .def(
          "append",
          [](History& h, const Array& step, std::optional<double> time) {
            h.use([&](const auto& /*exec*/, auto& history) {
              with_tensor(step, [&](const auto& x) { history.append(x, time); });
            });
          },
          nb::arg(), nb::arg().none())
      .def("result",
           [](History& h) {
             Held result;
             h.use([&](const auto& /*exec*/, auto& history) { result = Held(history.result()); });
             return result;
           })
      .def("save",
           [](History& h, const std::string& path, bool overwrite) {
             h.use([&](const auto& exec, auto& history) {
               io::save(exec, history, path, overwrite);
             });
           })
      .def("steps",
           [](History& h) { return h.ask<Index>([](auto& history) { return history.steps(); }); })
      .def("peak_numbers",
           [](History& h) {
             return h.ask<Index>([](auto& history) { return history.peak_numbers(); });
           })
      .def("times", [](History& h) {
        using Times = std::vector<std::optional<double>>;
        return h.ask<Times>([](auto& history) {
          Times times;
          for (Index i = 0; i < history.steps(); ++i) times.push_back(history.time(i));
          return times;
        });
      });
}

}  // namespace pintuck::python
