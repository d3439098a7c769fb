#include "benchmarks.hpp"
#include "pintuck/kernels/sample.hpp"
#include "plain_kernels.hpp"

namespace pintuck::perf {
namespace {

namespace pk = kernels;
using plain::Exec;
using plain::Matrix;
using Ref = TensorRef<double, Exec::memory_space>;

/// One kernel beside the plain way, on a workload with random factors.
class Contest {
 public:
  explicit Contest(const Run<double>& run)
      : run_(run),
        shape_(run.workload.shape),
        ranks_(run.workload.ranks),
        x_(detail::RawAccess::address(run.tensor), shape_),
        middle_(x_.order() / 2),
        split_(shape_, middle_),
        columns_("perf::columns", std::min(10 * split_.length, x_.size() / split_.length)) {
    for (int k = 0; k < x_.order(); ++k) factors_.push_back(random_matrix(shape_[k], ranks_[k]));
    pk::sample_indices(Exec(), x_.size() / split_.length, columns_);
  }

  void sample_indices() {
    const Index all = x_.size() / split_.length;
    time(
        real(columns_.size()), 0, [&] { pk::sample_indices(Exec(), all, columns_); },
        [&] { plain::sample_indices(all, columns_); });
  }
  void gather_fibers() {
    const Matrix ours("perf::fibers", split_.length, columns_.size());
    const Matrix theirs("perf::fibers", split_.length, columns_.size());
    time(
        2 * real(ours.size()), 0, [&] { pk::gather_fibers(Exec(), x_, middle_, columns_, ours); },
        [&] { plain::gather(x_.data(), split_, columns_, theirs); });
    compare(ours, theirs);
  }
  void ttm(int mode) {
    Extents extents = shape_;
    extents[mode] = ranks_[mode];
    const plain::Vector ours("perf::y", detail::product(extents));
    const plain::Vector theirs("perf::y", ours.size());
    time(
        real(x_.size()) + real(ours.size()), 2 * real(x_.size() * ranks_[mode]),
        [&] {
          pk::ttm(Exec(), x_, mode, factors_[mode], Ref(ours.data(), extents), pk::Op::transposed);
        },
        [&] {
          plain::ttm(x_.data(), {shape_, mode}, factors_[mode], true, theirs.data());
        });
    compare(ours, theirs);
  }
  void multi_ttm() {
    const plain::Vector core("perf::core", detail::product(ranks_));
    const plain::Vector all(x_.data(), x_.size());
    std::vector<plain::Vector> steps;
    time(
        real(x_.size()), run_.workload.flops(),
        [&] { pk::multi_ttm(Exec(), x_, factors_, Ref(core.data(), ranks_), pk::Op::transposed); },
        [&] {
          plain::multi_ttm(x_.data(), shape_, factors_, true, steps);
          benchmark::DoNotOptimize(KokkosBlas::dot(all, all));
        });
    compare(core, steps.back());
  }
  void gram() {
    const Matrix ours("perf::gram", split_.length, split_.length);
    const Matrix theirs("perf::gram", split_.length, split_.length);
    time(
        real(x_.size()), real(x_.size() * split_.length),
        [&] { pk::gram(Exec(), x_, middle_, ours); },
        [&] { plain::gram(x_.data(), split_, theirs); });
    compare(ours, theirs);
  }
  /// The plain way is the same algorithm on the batched QR and GEMM of Kokkos Kernels alone.
  void find_ranges() {
    std::vector<Matrix> samples;
    double entries = 0;
    for (const Index n : shape_)
      entries += real(samples.emplace_back(random_matrix(n, 10 * n)).size());
    detail::Tuning teams;
    teams.team_kernels = true;
    const detail::KernelCalls<double> batched{detail::make_device<double>(Exec(), teams)};
    time(
        entries, 4 * entries * real(ranks_[0] + 5),
        [&] { pk::find_ranges(Exec(), samples, factors_); },
        [&] {
          batched.find_ranges(detail::tensors_of<Exec>(samples), detail::tensors_of<Exec>(factors_),
                              {});
        });
  }
  void residual() {
    const Matrix core = random_matrix(detail::product(ranks_), 1);
    const plain::Vector all(x_.data(), x_.size());
    std::vector<plain::Vector> steps;
    double ours = 0;
    double theirs = 0;
    time(
        real(x_.size()), run_.workload.flops(),
        [&] { ours = pk::residual(Exec(), x_, Ref(core.data(), ranks_), factors_).distance; },
        [&] {
          plain::multi_ttm(core.data(), ranks_, factors_, false, steps);
          KokkosBlas::axpy(-1.0, all, steps.back());
          theirs = std::sqrt(KokkosBlas::dot(steps.back(), steps.back()));
        });
    run_.state.counters["error"] = std::abs(ours / theirs - 1);
  }

 private:
  template <class Number>
  static double real(Number n) {
    return static_cast<double>(n);
  }
  Matrix random_matrix(Index rows, Index columns) const {
    Matrix matrix("perf::matrix", rows, columns);
    run_.device.gaussian(detail::tensor_of<Exec>(matrix), {}, 0, {1, rows});
    run_.device.fence();
    return matrix;
  }

  /// The roofline is the larger of moving `entries` at the rate of a pass, and of `flops`.
  void time(double entries, double flops, const std::function<void()>& ours,
            const std::function<void()>& theirs) const {
    ours();
    run_.time({}, [&] { return ours(), 0; });
    const double plain_seconds =
        std::min(fenced_seconds(run_.device, theirs), fenced_seconds(run_.device, theirs));
    auto& counters = run_.state.counters;
    const double limit =
        std::max(8 * entries / counters["pass_gb_s"], flops / counters["gemm_gflop_s"]) / 1e9;
    counters["roofline"] = limit / counters["seconds"];
    counters["plain_roofline"] = limit / plain_seconds;
  }
  template <class View>
  void compare(const View& ours, const View& theirs) const {
    const auto sums =
        run_.device.compare(detail::tensor_of<Exec>(theirs), detail::tensor_of<Exec>(ours), 1);
    run_.state.counters["error"] = std::sqrt(sums.squared_distance / sums.squared_norm);
  }

  const Run<double>& run_;
  Extents shape_;
  Extents ranks_;
  Ref x_;
  int middle_;
  plain::Split split_;
  plain::Columns columns_;
  std::vector<Matrix> factors_;
};

}  // namespace

void add_kernels(const Settings& settings) {
  for (const Workload& w : headline_workloads(settings.tiny)) {
    if (w.name == "C") continue;
    const auto add_one = [&](const std::string& name,
                             const std::function<void(Contest &&)>& kernel) {
      add<double>(settings, settings.backends[0], w, "kernel/" + name, 3,
                  [kernel](const Run<double>& run) { kernel(Contest(run)); });
    };
    add_one("sample_indices", &Contest::sample_indices);
    add_one("gather_fibers", &Contest::gather_fibers);
    const int order = detail::count(w.shape);
    for (const int mode : Modes{0, order / 2, order - 1})
      add_one("ttm-" + std::to_string(mode), [mode](Contest&& contest) { contest.ttm(mode); });
    add_one("multi_ttm", &Contest::multi_ttm);
    add_one("gram", &Contest::gram);
    add_one("find_ranges", &Contest::find_ranges);
    add_one("residual", &Contest::residual);
  }
}

}  // namespace pintuck::perf
