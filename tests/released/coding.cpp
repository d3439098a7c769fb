// A program written against the second release, which uses what that added: coding, series, chunks,
// kernels and archives. Later releases must build and run it as it is: add to it, but change
// nothing.

#include <cmath>
#include <cstdio>
#include <filesystem>
#include <pintuck/chunks.hpp>
#include <pintuck/io.hpp>
#include <pintuck/kernels.hpp>
#include <pintuck/mpi.hpp>
#include <pintuck/text.hpp>
#include <pintuck/tuckermpi.hpp>

namespace released {

using Exec = Kokkos::DefaultExecutionSpace;
using Field = Kokkos::View<double***, Kokkos::LayoutLeft>;
using Matrix = Kokkos::View<double**, Kokkos::LayoutLeft>;
using pintuck::Extents;
using pintuck::Index;
using pintuck::MaxError;

int passed = 0;
int failed = 0;

void check(bool holds, int line) {
  ++(holds ? passed : failed);
  if (!holds) std::printf("the check in line %d failed\n", line);
}
#define CHECK(...) check(__VA_ARGS__, __LINE__)

/// Of rank 2 in every mode.
struct Wave {
  KOKKOS_FUNCTION double operator()(Index i, Index j, Index k) const {
    return cos(0.1 * static_cast<double>(3 * i + 2 * j + k));
  }
};

template <class View>
auto on_host(const View& x) {
  return Kokkos::create_mirror_view_and_copy(Kokkos::HostSpace(), x);
}

Field field() {
  Field x("field", 12, 10, 8);
  const auto host = Kokkos::create_mirror_view(x);
  for (int n = 0; n < 960; ++n) host.data()[n] = Wave()(n % 12, n / 12 % 10, n / 120);
  Kokkos::deep_copy(x, host);
  return x;
}

/// The largest error of a block that starts at `first` in the first mode. A NaN stays.
double off_by(const Field& x, int first = 0) {
  const auto host = on_host(x);
  const int rows = x.extent_int(0);
  double largest = 0;
  for (int n = 0; n < rows * 80; ++n) {
    const double error = host.data()[n] - Wave()(first + n % rows, n / rows % 10, n / rows / 10);
    if (std::isnan(error) || std::abs(error) > largest) largest = std::abs(error);
  }
  return largest;
}

void streams() {
  const Exec exec;
  for (const pintuck::Target& target :
       {pintuck::Target(MaxError(1e-4)), pintuck::Target(pintuck::Rmse(1e-5)),
        pintuck::Target(pintuck::Psnr(110)), pintuck::Target(pintuck::Tolerance(1e-5))}) {
    CHECK(target.bounds_the_error() &&
          (target.max_error || target.rmse || target.psnr || target.tolerance));
    const std::vector<std::byte> stream = pintuck::encode(exec, field(), target, {});
    const Field copy("copy", 12, 10, 8);
    const Field part("part", 4, 10, 8);
    pintuck::decode(exec, stream, copy);
    pintuck::decode(exec, stream.data(), stream.size(), part, {5, 0, 0});
    CHECK(off_by(copy) <= 1e-4 && off_by(part, 5) <= 1e-4);
    const pintuck::StreamInfo info = pintuck::inspect(stream);
    CHECK(info.shape == Extents{12, 10, 8} && !info.float32 && info.missing == 0);
    CHECK(pintuck::inspect(stream.data(), stream.size()).report.relative_error < 1e-3);
  }
  const auto formula = pintuck::function_tensor<double>({12, 10, 8}, Wave());
  const Field copy("copy", 12, 10, 8);
  pintuck::decode(exec, pintuck::encode(exec, formula, MaxError(1e-6)), copy);
  CHECK(off_by(copy) <= 1e-6);
  CHECK(pintuck::tucker(exec, formula, pintuck::Tolerance(1e-6)).ranks() == Extents{2, 2, 2});
}

void series() {
  const Exec exec;
  const Field part("part", 4, 10, 8);
  {
    pintuck::Series first("series.ptk", MaxError(1e-3));
    first.append(exec, field());
    first.flush();
    first.read(exec, 0, part, {2, 0, 0});
    CHECK(first.steps() == 1 && off_by(part, 2) <= 1e-3);
  }
  pintuck::mpi::Series again(MPI_COMM_SELF, "series.ptk", MaxError(1e-3));
  again.append(exec, field(), {12, 10, 8}, {0, 0, 0});
  again.flush();
  again.read(exec, 1, part, {8, 0, 0});
  CHECK(again.steps() == 2 && off_by(part, 8) <= 1e-3);
}

void chunks() {
  static_assert(pintuck::hdf5_filter_id == 47101);
  const pintuck::ChunkFormat made{MaxError(1e-3), {8, 10, 12}, false, false, {-999}, -2, 2};
  const std::vector<unsigned> parameters = made.parameters();
  const auto format = pintuck::ChunkFormat::of(parameters.data(), parameters.size());
  CHECK(format.shape == made.shape && format.fills == made.fills && format.bytes() == 7680);
  CHECK(format.target.max_error == 1e-3 && !format.float32 && !format.big_endian);
  CHECK(format.low == -2 && format.high == 2 && format.is_special(-999) && !format.is_special(1));
  const auto values = on_host(field());
  values(0, 0, 0) = -999;
  const std::vector<std::byte> coded = pintuck::encode_chunk(Exec(), format, values.data());
  std::vector<double> back(960);
  pintuck::decode_chunk(Exec(), format, coded.data(), coded.size(), back.data());
  CHECK(back[0] == -999 && std::abs(back[959] - Wave()(11, 9, 7)) <= 1e-3);
}

void kernels() {
  namespace k = pintuck::kernels;
  const Exec exec;
  const Field x = field();
  std::vector<Matrix> samples;
  std::vector<Matrix> bases;
  const Kokkos::View<Index*> columns("columns", 30);
  for (int mode = 0; mode < 3; ++mode) {
    samples.emplace_back("sample", x.extent(mode), 30);
    bases.emplace_back("basis", x.extent(mode), 2);
    k::sample_indices(exec, 960 / x.extent_int(mode), columns, 1, mode);
    k::gather_fibers(exec, x, mode, columns, samples[mode]);
  }
  k::gather_fibers(exec, x, pintuck::Modes{2}, columns, samples[2]);
  const Index column = on_host(columns)(7);
  CHECK(std::abs(on_host(samples[2])(3, 7) - Wave()(column % 12, column / 12, 3)) < 1e-12);
  CHECK(k::find_ranges(exec, samples, bases, k::RangeOptions{4, 1, 3}).size() == 3);
  const Field core("core", 2, 2, 2);
  const double squared_norm = k::multi_ttm(exec, x, bases, core, k::Op::transposed);
  const k::Residual left = k::residual(exec, x, core, bases);
  CHECK(left.distance < 1e-9 && left.max_error < 1e-9 && left.norm > 20);
  const Field thin("thin", 2, 10, 8);
  const Field copy("copy", 12, 10, 8);
  k::ttm(exec, x, 0, bases[0], thin, k::Op::transposed);
  k::ttm(exec, thin, 0, bases[0], copy, k::Op::plain);
  CHECK(off_by(copy) < 1e-9);
  const Matrix gram("gram", 8, 8);
  k::gram(exec, x, 2, gram);
  double trace = 0;
  for (int i = 0; i < 8; ++i) trace += on_host(gram)(i, i);
  CHECK(std::abs(trace - squared_norm) < 1e-9);
}

void archives() {
  using pintuck::Archive;
  const Exec exec;
  int files = 0;
  pintuck::ContextSettings settings;
  settings.memory = pintuck::io::parse_bytes("64M");
  settings.warn = [](const std::string& /*message*/) {};
  settings.progress = [](const std::string& /*activity*/, Index /*more*/, Index /*of*/) {};
  settings.unfinished_file = [&](const std::string& /*path*/, bool exists) {
    files += exists ? 1 : 0;
  };
  const pintuck::Context context = pintuck::mpi::context(exec, MPI_COMM_SELF, settings, false);
  context.together([&] { CHECK(context.is_root() && pintuck::Context(exec).is_root()); });
  const Field x = field();
  const pintuck::Input input(exec, x);
  const pintuck::Output output{"a.ptk", true, {}};
  CHECK(output.is_coded() && input.shape() == Extents{12, 10, 8});
  Archive::compress(context, input, output, pintuck::Request{MaxError(1e-5)});
  const Archive coded = Archive::open(context, "a.ptk");
  const pintuck::Description& told = coded.description();
  CHECK(told.format == "coded" && told.target->max_error == 1e-5 && *told.bytes < told.input_bytes);
  const pintuck::Verdict verdict = coded.verify(input);
  CHECK(verdict.failure.empty() && verdict.rmse <= verdict.max_abs_error && files > 0);
  const Field part("part", 4, 10, 8);
  coded.read(exec, part, {3, 0, 0});
  CHECK(off_by(part, 3) <= 1e-5);
  CHECK(coded.decompress({"p.raw"}, "0:2", pintuck::RawOrder::first_fastest).shape[0] == 2);
  pintuck::InputFiles raw{{"p.raw"}};
  raw.raw_shape = pintuck::io::parse_integers("2x10x8", "the shape");
  raw.raw_order = pintuck::RawOrder::first_fastest;
  pintuck::append(context, pintuck::Input(context, raw), "steps.ptk", MaxError(1e-3));
  CHECK(Archive::open(context, "steps.ptk").description().shape == Extents{1, 2, 10, 8});

  const Archive flat = Archive::compress(context, input, {"a.h5"}, {pintuck::Ranks(2)});
  flat.export_tuckermpi({"t"});
  CHECK(Archive::import_tuckermpi(context, "t", {"b.h5"}).description().stored_numbers == 68);
  CHECK(flat.singular_values().size() == 3);
  CHECK(flat.recompress({"c.h5"}, pintuck::Ranks(2), pintuck::Tree()).description().format ==
        "htucker");

  pintuck::generate(context, {"low-rank", {30, 30, 30}, {2}, 0, 1, true}, {"made.h5"});
  const std::vector<pintuck::Repacked> rows =
      pintuck::repack(context, "made.h5", {"small.h5"}, pintuck::RepackRequest{MaxError(1e-3), {}});
  CHECK(rows.size() == 1 && rows[0].coded && rows[0].bytes < rows[0].plain_bytes);
  CHECK(rows[0].rmse <= rows[0].max_error && rows[0].max_error <= 1e-3);
  pintuck::write_text(context, "Global dims = 3 4\nRanks = 1 2\n", {"parameters.txt"});
  CHECK(pintuck::read_tuckermpi_parameters("parameters.txt").ranks == Extents{1, 2});
  CHECK(pintuck::io::parse_modes("1,0", "the modes") == pintuck::Modes{1, 0});
  CHECK(pintuck::io::printable("\x1b") == "\\x1b");
}

}  // namespace released

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  std::filesystem::remove_all("released-coding-files");
  std::filesystem::create_directory("released-coding-files");
  std::filesystem::current_path("released-coding-files");
  {
    const Kokkos::ScopeGuard kokkos(argc, argv);
    released::streams();
    released::series();
    released::chunks();
    released::kernels();
    released::archives();
  }
  MPI_Finalize();
  std::printf("%d of %d checks hold\n", released::passed, released::passed + released::failed);
  return released::failed == 0 ? 0 : 1;
}
