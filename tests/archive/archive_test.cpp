#include <unistd.h>

#include <filesystem>
#include <fstream>

#include "pintuck/core/free_memory.hpp"
#include "pintuck/io.hpp"
#include "support/views.hpp"

namespace pintuck::test {
namespace {

class Archives : public testing::Test {
 protected:
  void SetUp() override { std::filesystem::create_directories(folder_); }
  void TearDown() override { std::filesystem::remove_all(folder_); }
  std::string path(const char* name) const { return folder_ / name; }

  static Array values_of(const Archive& archive, const Extents& shape,
                         const Extents& offsets = {}) {
    const auto out = on_device(Array(shape));
    archive.read(Exec(), out, offsets);
    return array_of(out);
  }

 private:
  std::filesystem::path folder_ =
      std::filesystem::path(testing::TempDir()) / detail::text("pintuck-test-", getpid());
};

Array without_holes(Array x) {
  for (double& value : x.values) value = std::isnan(value) ? 0 : value;
  return x;
}

TEST_F(Archives, HoldMaskedAndScaledViews) {
  const Array smooth = Dice(1).low_rank({3, 20, 18}, {3, 3, 3}, 1e-4);
  const Array x(smooth.shape, [&](const Extents& i) {
    return (i[1] * 7 + i[2] * 3) % 11 == 0 ? std::nan("") : smooth.at(i) * std::pow(1e3, i[0]);
  });
  const auto view = on_device(x);
  Request request{Tolerance{1e-2}};
  request.scaling = "max";
  const Context context{Exec()};
  for (const char* name : {"a.h5", "a.ptk", "fast.ptk"}) {
    SCOPED_TRACE(name);
    if (name == std::string("fast.ptk")) request.options.effort = Effort::fast;
    Archive::compress(context, Input(Exec(), view), {path(name)}, request);

    const Archive archive = Archive::open(context, path(name));
    const Report& report = archive.description().report;
    EXPECT_TRUE(report.error_in_scaled_units && report.error_over_valid_entries);
    const Array y = values_of(archive, x.shape);
    Index holes = 0;
    for (std::size_t i = 0; i < x.values.size(); ++i) {
      ASSERT_EQ(std::isnan(x.values[i]), std::isnan(y.values[i]));
      holes += std::isnan(x.values[i]) ? 1 : 0;
    }
    EXPECT_EQ(archive.description().missing, holes);
    for (Index slice = 0; slice < 3; ++slice) {
      const Array part = values_of(archive, {1, 20, 18}, {slice, 0, 0});
      EXPECT_LT(distance(without_holes(block(x, {slice, 0, 0}, part.shape)), without_holes(part)),
                0.03);
    }
    const Verdict verdict = archive.verify(Input(Exec(), view));
    EXPECT_EQ(verdict.failure, "");
    EXPECT_NEAR(verdict.in_original_units / distance(without_holes(x), without_holes(y)), 1, 1e-9);
    EXPECT_CONTAINS(message_of([&] { values_of(archive, {1, 20, 18}, {3, 0, 0}); }), "3x20x18");
  }
}

TEST_F(Archives, RefuseFloatsThatCannotKeepTheBound) {
  const Array x = Dice(1).gaussian({20, 18});
  const Context context{Exec()};
  const auto stored_within = [&](double bound) {
    return Archive::compress(context, Input(Exec(), on_device(x)), {path("a.ptk"), true},
                             {MaxError(bound)});
  };
  const auto floats = on_device<float>(Array(x.shape));
  EXPECT_CONTAINS(message_of([&] { stored_within(1e-10).read(Exec(), floats); }), "float");
}

TEST_F(Archives, KeepTheReportOfAMissedTolerance) {
  Tolerance capped(1e-3, {2});
  capped.best_effort = true;
  const auto t = tucker(Exec(), on_device(Dice(2).low_rank({9, 8, 7}, {4, 4, 4})), capped);
  io::save(Exec(), t, path("a.h5"));
  const auto facts = [](const Report& r) {
    return std::tuple(r.tolerance_met, r.relative_error, r.error_is_bound, r.ranks_lowered,
                      r.method, r.passes, r.repairs, r.input_norm, r.error_from_original,
                      r.singular_values);
  };
  EXPECT_FALSE(t.report().tolerance_met);
  EXPECT_EQ(facts(io::load_tucker<double>(Exec(), path("a.h5")).report()), facts(t.report()));
}

TEST_F(Archives, TakeTheirMemoryFromEitherKindOfControlGroup) {
  const std::filesystem::path root = path("root");
  const auto write = [&](const std::string& name, const std::string& text) {
    std::filesystem::create_directories((root / name).parent_path());
    std::ofstream(root / name) << text;
  };
  write("proc/meminfo", "MemTotal: 9000 kB\nMemAvailable: 8000 kB\n");
  write("proc/self/cgroup", "5:cpu,cpuacct:/other\n4:memory:/job/step\n0::/unit/task\n");
  write("sys/fs/cgroup/unit/task/memory.max", "max\n");
  write("sys/fs/cgroup/memory/job/step/memory.limit_in_bytes", "9223372036854771712\n");
  EXPECT_EQ(detail::free_memory(root), 8000 * 1024);
  write("sys/fs/cgroup/memory/job/memory.limit_in_bytes", "5000000\n");
  EXPECT_EQ(detail::free_memory(root), 5000000);
  write("sys/fs/cgroup/unit/memory.max", "3000000\n");
  EXPECT_EQ(detail::free_memory(root), 3000000);
}

TEST_F(Archives, KnowNoErrorOfAnImport) {
  const Context context{Exec()};
  const auto view = on_device(Dice(3).low_rank({9, 8, 7}, {3, 3, 3}, 0.1));
  Archive::compress(context, Input(Exec(), view), {path("a.h5")}, {Ranks{3}})
      .export_tuckermpi({path("result")});
  Archive::import_tuckermpi(context, path("result"), {path("b.h5")});
  const auto t = io::load_tucker<double>(Exec(), path("b.h5"));
  for (const Report& report : {t.report(), truncate(Exec(), t, Ranks{2}).report()}) {
    EXPECT_FALSE(report.error_known);
    EXPECT_TRUE(report.error_is_bound);
    EXPECT_EQ(report.relative_error, HUGE_VAL);
  }
}

}  // namespace
}  // namespace pintuck::test
