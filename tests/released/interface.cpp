// A program written against the first release, which uses all of its public interface. Later
// releases must build and run it as it is: add to it, but change nothing.

#include <cmath>
#include <cstdio>
#include <filesystem>
#include <pintuck/io.hpp>
#include <pintuck/mpi.hpp>
#include <pintuck/pintuck.hpp>

namespace released {

using Exec = Kokkos::DefaultExecutionSpace;
using Memory = Exec::memory_space;
using Field = Kokkos::View<double***, Kokkos::LayoutLeft, Memory>;
using Flat = pintuck::Tucker<double, Memory>;
using Nested = pintuck::HTucker<double, Memory>;
using pintuck::Extents;
using pintuck::Method;
using pintuck::Ranks;
using pintuck::Tolerance;

static_assert(std::is_same_v<pintuck::TuckerOf<Exec, Field>, Flat>);
static_assert(std::is_same_v<pintuck::HTuckerOf<Exec, Field>, Nested>);
static_assert(std::is_same_v<Flat::value_type, double>);
static_assert(std::is_same_v<Nested::memory_space, Memory>);
static_assert(std::is_same_v<pintuck::Plan<Exec, double>::Result, Flat>);
static_assert(std::is_same_v<Extents, std::vector<std::int64_t>> && pintuck::max_order == 32);
static_assert(std::is_base_of_v<std::runtime_error, pintuck::Error>);

int passed = 0;
int failed = 0;

void check(bool holds, int line) {
  ++(holds ? passed : failed);
  if (!holds) std::printf("the check in line %d failed\n", line);
}
#define CHECK(...) check(__VA_ARGS__, __LINE__)

bool close_to(double a, double b) { return std::abs(a - b) <= 1e-9 * (1 + std::abs(b)); }

/// Of rank 2 in every mode.
double value(int i, int j, int k) { return std::cos(0.3 * i + 0.2 * j + 0.1 * k); }

Field field(double first = value(0, 0, 0)) {
  Field x("field", 12, 10, 8);
  const auto host = Kokkos::create_mirror_view(x);
  for (int n = 0; n < 960; ++n)
    host(n % 12, n / 12 % 10, n / 120) = value(n % 12, n / 12 % 10, n / 120);
  host(0, 0, 0) = first;
  Kokkos::deep_copy(x, host);
  return x;
}

double at(const Field& x, int i, int j, int k) {
  return Kokkos::create_mirror_view_and_copy(Kokkos::HostSpace(), x)(i, j, k);
}

template <class Format>
bool is_the_field(const Format& t) {
  return close_to(pintuck::entry(Exec(), t, {3, 4, 5}), value(3, 4, 5));
}

template <class Kind, class Call>
std::optional<Kind> thrown(const Call& call) {
  try {
    call();
  } catch (const Kind& error) {
    return error;
  }
  return std::nullopt;
}

template <class Format>
void either_format(const Format& t) {
  const Exec exec;
  const pintuck::Report& report = t.report();
  CHECK(t.shape() == Extents{12, 10, 8} && t.ranks()[0] == 2);
  CHECK(close_to(t.compression_ratio(), 960.0 / t.stored_numbers()));
  CHECK(t.relative_error() == report.relative_error && report.relative_error < 1e-6);
  CHECK(report.error_is_bound && report.tolerance_met && !report.ranks_lowered);
  CHECK(report.method == Method::automatic && report.passes == 1 && report.repairs == 0);
  CHECK(report.bytes_sent == 0 && report.singular_values.size() == t.ranks().size());
  CHECK(close_to(pintuck::norm(exec, t), report.input_norm));
  CHECK(close_to(pintuck::inner(exec, t, t), report.input_norm * report.input_norm));
  const Field whole("whole", 12, 10, 8);
  const Field part("part", 2, 2, 2);
  pintuck::reconstruct(exec, t, whole);
  pintuck::reconstruct(exec, t, part, {3, 4, 5});
  CHECK(close_to(at(whole, 4, 5, 6), value(4, 5, 6)) &&
        close_to(at(part, 1, 1, 1), value(4, 5, 6)));
  const Kokkos::View<double**, Memory> ones("ones", 1, 8);
  Kokkos::deep_copy(ones, 1);
  const Format total = pintuck::ttm(exec, t, 2, ones);
  double expected = 0;
  for (int k = 0; k < 8; ++k) expected += value(1, 2, k);
  CHECK(close_to(pintuck::entry(exec, total, {1, 2, 0}), expected));
  CHECK(total.relative_error() == 0 && !total.report().error_is_bound);
  CHECK(pintuck::truncate(exec, t, Ranks{1}).ranks()[0] == 1);
  CHECK(is_the_field(pintuck::truncate(exec, t, Tolerance{1e-3})));
}

void formats() {
  const Exec exec;
  const Flat flat = pintuck::tucker(exec, field(), Ranks{2, 2, 2});
  const Nested nested = pintuck::htucker(exec, field(), Ranks(Extents{2}));
  either_format(flat);
  either_format(nested);
  const pintuck::TensorRef<const double, Memory> core = flat.core();
  CHECK(core.order() == 3 && core.size() == 8 && core.extents() == Extents{2, 2, 2});
  CHECK(core.strides() == Extents{1, 2, 4} && core.view<3>().data() == core.data());
  const Kokkos::View<const double**, Kokkos::LayoutLeft, Memory> factor = flat.factor(1);
  CHECK(factor.extent(0) == 10 && factor.extent(1) == 2);
  CHECK(nested.tree() == pintuck::Tree::balanced(3) &&
        nested.node(0).extents() == Extents{2, 2, 1});
  CHECK(is_the_field(pintuck::refine(exec, field(), flat)));
  CHECK(is_the_field(pintuck::refine(exec, field(), flat, 2)));
  CHECK(is_the_field(pintuck::to_htucker(exec, flat, Ranks{2})));
  CHECK(is_the_field(pintuck::to_htucker(exec, flat, Tolerance{1e-3}, pintuck::Tree::linear(3))));
  const Nested twice = pintuck::sum(exec, nested, nested);
  CHECK(twice.relative_error() == 0);
  CHECK(is_the_field(pintuck::orthogonalize(exec, pintuck::sum(exec, twice, nested, -1))));

  const Field x = field();
  const pintuck::TensorRef<double, Memory> plain(x.data(), {12, 10, 8});
  const pintuck::TensorRef<double, Memory> strided(x.data(), {12, 10, 8}, {1, 12, 120}, nullptr);
  CHECK(is_the_field(pintuck::tucker(exec, plain, Tolerance{1e-4})));
  CHECK(is_the_field(pintuck::htucker(exec, strided, Tolerance{1e-4, {3}})));
  pintuck::Plan plan(exec, x, Ranks{2});
  pintuck::Plan<Exec, double> with_options(exec, x, Tolerance{1e-4}, pintuck::Options{});
  CHECK(plan.workspace_bytes() > 0 && is_the_field(plan(x)) && is_the_field(with_options(x)));
}

void options() {
  pintuck::Options chosen{Method::automatic, 10, pintuck::SampleRule::mode_size, {}, 4, 1, 7};
  chosen.route = pintuck::Route::qr;
  chosen.measure_error = true;
  const pintuck::Tree tree = pintuck::Tree::parse("((0,2),1)");
  for (const Method method : {Method::sub_r_rtl, Method::rtl, Method::ltr}) {
    chosen.method = pintuck::method_from_string(pintuck::to_string(method));
    CHECK(is_the_field(pintuck::htucker(Exec(), field(), Ranks{2}, tree, chosen)));
  }
  chosen.samples.reset();
  chosen.sample_rule = pintuck::SampleRule::order_power;
  chosen.sample_counts = {30};
  chosen.oversample = 3;
  chosen.power = 0;
  chosen.seed = 1;
  chosen.route = pintuck::Route::gram;
  chosen.mode_order = pintuck::Modes{2, 0, 1};
  chosen.uncompressed = {1};
  chosen.hooi_sweeps = 1;
  for (const Method method :
       {Method::sub_r_hosvd, Method::r_hosvd, Method::rhkron, Method::hosvd, Method::st_hosvd}) {
    chosen.method = method;
    const Flat t = pintuck::tucker(Exec(), field(), Ranks{2}, chosen);
    CHECK(is_the_field(t) && t.ranks() == Extents{2, 10, 2} && t.report().method == method);
  }
  const pintuck::Tree::Node& node = tree.node(tree.node(0).left);
  CHECK(node.modes == pintuck::Modes{0, 2} && !node.is_leaf() && node.parent == 0);
  CHECK(tree.order() == 3 && tree.size() == 5 && tree.leaf(2) == node.right);
  CHECK(tree.to_string() == "((0,2),1)" && tree.to_string(1) == "(0,2)" && tree != pintuck::Tree());
}

void errors() {
  Tolerance capped{1e-3, {1}};
  CHECK(capped.value == 1e-3 && capped.max_ranks == Ranks{1}.values);
  const auto missed =
      thrown<pintuck::ToleranceNotMet>([&] { pintuck::tucker(Exec(), field(), capped); });
  capped.best_effort = true;
  const Flat best = pintuck::tucker(Exec(), field(), capped);
  CHECK(missed && missed->reached() == best.relative_error() && !best.report().tolerance_met);
  const auto hole = thrown<pintuck::NonFiniteValue>(
      [] { pintuck::tucker(Exec(), field(std::nan("")), Ranks{2}); });
  CHECK(hole && hole->index() == Extents{0, 0, 0});
  CHECK(thrown<pintuck::InvalidArgument>([] {
          pintuck::tucker(Exec(), field(), Ranks{0});
        }).has_value());
}

void archives(const std::string& kept) {
  const Exec exec;
  const std::string path = "released-interface.h5";
  std::filesystem::remove(path);
  const Flat flat = pintuck::tucker(exec, field(), Ranks{2});
  pintuck::io::save(exec, flat, path);
  CHECK(is_the_field(pintuck::io::load_tucker<double>(exec, path)));
  CHECK(pintuck::io::load_tucker<float>(exec, path).ranks() == flat.ranks());
  CHECK(thrown<pintuck::Error>([&] { pintuck::io::save(exec, flat, path); }).has_value());
  pintuck::io::save(exec, pintuck::to_htucker(exec, flat, Ranks{2}), path, true);
  CHECK(is_the_field(pintuck::io::load_htucker<double>(exec, path)));
  std::filesystem::remove(path);
  CHECK(
      std::abs(pintuck::entry(exec, pintuck::io::load_tucker<double>(exec, kept + "/v1-tucker.h5"),
                              {0, 0, 0}) -
               1.0 / 3) < 1e-3);
  CHECK(pintuck::io::load_htucker<float>(exec, kept + "/v1-htucker.h5").shape() ==
        Extents{8, 7, 6});
}

void on_ranks() {
  const Exec exec;
  const pintuck::mpi::Placement place{MPI_COMM_SELF, {12, 10, 8}, {0, 0, 0}, false};
  CHECK(place.comm == MPI_COMM_SELF && place.offsets.size() == place.global_shape.size() &&
        !place.gpu_aware);
  const Flat flat = pintuck::mpi::tucker(exec, place, field(), Ranks{2});
  CHECK(is_the_field(pintuck::mpi::tucker(exec, place, field(), Tolerance{1e-4}, {})));
  CHECK(is_the_field(pintuck::mpi::htucker(exec, place, field(), Ranks{2})));
  CHECK(is_the_field(
      pintuck::mpi::htucker(exec, place, field(), Ranks{2}, pintuck::Tree::linear(3), {})));
  const Field copy("copy", 12, 10, 8);
  pintuck::mpi::reconstruct(exec, place, flat, copy);
  CHECK(close_to(at(copy, 3, 4, 5), value(3, 4, 5)));
}

}  // namespace released

/// Takes the folder of the released archives.
int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  {
    const Kokkos::ScopeGuard kokkos(argc, argv);
    released::formats();
    released::options();
    released::errors();
    released::archives(argv[1]);
    released::on_ranks();
  }
  MPI_Finalize();
  std::printf("%d of %d checks hold\n", released::passed, released::passed + released::failed);
  return released::failed == 0 ? 0 : 1;
}
