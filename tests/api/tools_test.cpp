// What the library does to Kokkos, as Kokkos Tools callbacks see it.

#include <set>

#include "support/views.hpp"

namespace pintuck::test {
namespace {

namespace tools = Kokkos::Tools::Experimental;

class Listener {
 public:
  Listener() {
    events = {};
    const auto kernel = [](const char* label, std::uint32_t /*device*/, std::uint64_t* /*id*/) {
      events.kernels.insert(label);
    };
    tools::set_begin_parallel_for_callback(kernel);
    tools::set_begin_parallel_reduce_callback(kernel);
    tools::set_begin_parallel_scan_callback(kernel);
    tools::set_push_region_callback([](const char* label) { events.regions.insert(label); });
    tools::set_begin_fence_callback([](const char* label, std::uint32_t /*device*/,
                                       std::uint64_t* /*id*/) { events.fences.insert(label); });
    tools::set_allocate_data_callback([](Kokkos::Tools::SpaceHandle /*space*/, const char* label,
                                         const void* /*at*/, std::uint64_t bytes) {
      // Kokkos 4.6 asks for 0 bytes of scratch memory in each launch of teams.
      if (bytes > 0) events.allocations.insert(label);
      // That one is host memory of a fixed size, and no part of a workspace.
      if (!is_ours(label) || label == std::string("pintuck::mailbox")) return;
      events.bytes += static_cast<Index>(bytes);
      ++events.buffers;
    });
  }
  Listener(const Listener&) = delete;
  Listener& operator=(const Listener&) = delete;
  ~Listener() { tools::set_callbacks({}); }

  static bool is_ours(const std::string& label) { return label.rfind("pintuck::", 0) == 0; }

  struct Events {
    std::set<std::string> kernels, regions, fences, allocations;
    Index bytes, buffers;
  };
  static inline Events events;
};

Kokkos::View<double***, Exec> field(const Array& x) {
  Kokkos::View<double***, Exec> view("test", x.shape[0], x.shape[1], x.shape[2]);
  const Bench<double> bench;
  bench.device().copy(bench.put(x), detail::tensor_of<Exec>(view));
  bench.device().fence();
  return view;
}

void use_everything(const Kokkos::View<double***, Exec>& view) {
  for (const Method method :
       {Method::sub_r_hosvd, Method::r_hosvd, Method::rhkron, Method::hosvd}) {
    tucker(Exec(), view, Ranks{3}, with_method(method));
  }
  htucker(Exec(), view, Ranks{3}, {}, with_method(Method::sub_r_rtl));
  reconstruct(Exec(), truncate(Exec(), htucker(Exec(), view, Tolerance{1e-9}), Ranks{2}), view);
  reconstruct(Exec(), tucker(Exec(), view, Tolerance{0.1}), view);
  const Bench<double> team(tuning_for(2));
  detail::MemorySource source(team.device(), detail::tensor_of<Exec>(view));
  detail::decompose_tucker(source, Tolerance{1e-9}, {});
}

TEST(Tools, EveryKernelAllocationAndRegionIsLabelled) {
  const auto view = field(Dice(1).low_rank({50, 40, 45}, {4, 4, 4}));
  // Kokkos 3.4 grows its own scratch memory without a label, but only once.
  use_everything(view);
  const Listener listener;
  use_everything(view);
  for (const auto& labels :
       {Listener::events.kernels, Listener::events.allocations, Listener::events.regions}) {
    EXPECT_GE(labels.size(), 8U);
    for (const std::string& label : labels) {
      // Kokkos and Kokkos Kernels name their own scratch memory and BLAS calls.
      EXPECT_TRUE(Listener::is_ours(label) || label.rfind("Kokkos", 0) == 0 ||
                  label.find("Dot Product Based GEMM") != std::string::npos)
          << label;
    }
  }
}

#if KOKKOS_VERSION >= 30500
TEST(Tools, TheLibraryIssuesNoGlobalFence) {
  const auto view = field(Dice(1).low_rank({50, 40, 45}, {4, 4, 4}));
  const Listener listener;
  Kokkos::fence();
  const std::set<std::string> global = std::exchange(Listener::events.fences, {});
  ASSERT_FALSE(global.empty());
  use_everything(view);
  EXPECT_EQ(Listener::events.fences.count("pintuck::fence"), 1U);
  for (const std::string& label : Listener::events.fences) {
    EXPECT_EQ(global.count(label), 0U) << label;
    EXPECT_TRUE(label == "pintuck::fence" || !Listener::is_ours(label)) << label;
  }
}
#else
/// This Kokkos tells tools of no fence, but a global one visits every backend that is registered.
struct FenceCounter : Kokkos::Impl::ExecSpaceInitializerBase {
  void initialize(const Kokkos::InitArguments& /*arguments*/) override {}
  void finalize(const bool /*all_spaces*/) override {}
  void print_configuration(std::ostream& /*out*/, const bool /*detail*/) override {}
  void fence() override { ++fences; }
  static inline int fences = 0;
};

TEST(Tools, TheLibraryIssuesNoGlobalFence) {
  const auto view = field(Dice(1).low_rank({50, 40, 45}, {4, 4, 4}));
  Kokkos::Impl::initialize_space_factory<FenceCounter>("999_FenceCounter");
  // On CUDA, Kokkos fences while it grows its own scratch memory.
  use_everything(view);
  FenceCounter::fences = 0;
  Kokkos::fence();
  ASSERT_EQ(FenceCounter::fences, 1);
  use_everything(view);
  EXPECT_EQ(FenceCounter::fences, 1);
}
#endif

TEST(Plans, AllocateOnlyInTheFirstCallAndAsMuchAsAnnounced) {
  for (const Extents& shape : full_or_small<std::vector<Extents>>(
           {{64, 50, 70}, {9, 8, 7}, {6000, 9, 10}}, {{34, 30, 35}, {9, 8, 7}})) {
    for (const Method method : {Method::automatic, Method::sub_r_hosvd, Method::st_hosvd}) {
      SCOPED_TRACE(detail::shape_text(shape) + " " + to_string(method));
      const Array second = Dice(2).low_rank(shape, {5, 5, 5}, 0.01);
      const auto first_view = field(Dice(1).low_rank(shape, {5, 5, 5}, 0.01));
      const auto second_view = field(second);
      const auto degenerate = field(Dice(3).low_rank(shape, {2, 2, 2}));
      const Listener listener;
      Plan plan(Exec(), first_view, Ranks{5}, with_method(method));
      const Index announced = plan.workspace_bytes();
      EXPECT_EQ(Listener::events.bytes, 0);
      plan(first_view);
      EXPECT_EQ(plan.workspace_bytes(), announced);
      // Kokkos may count a header with each allocation.
      EXPECT_GE(Listener::events.bytes, announced);
      EXPECT_LE(Listener::events.bytes, announced + 256 * Listener::events.buffers);
      Listener::events = {};
      plan(degenerate);
      const auto& t = plan(second_view);
      EXPECT_EQ(Listener::events.allocations, std::set<std::string>{});
      EXPECT_LT(Bench<double>().checked_error(second, detail::data_of(t)), 0.03);
    }
  }
}

TEST(Plans, ACopyHasItsOwnWorkspace) {
  const Array first = Dice(1).low_rank({20, 30, 15}, {3, 3, 3});
  Plan plan(Exec(), field(first), Ranks{3});
  plan(field(first));
  auto copy = plan;
  const Listener listener;
  copy(field(Dice(2).low_rank(first.shape, {3, 3, 3})));
  EXPECT_GE(Listener::events.bytes, plan.workspace_bytes());
  EXPECT_LT(Bench<double>().checked_error(first, detail::data_of(plan(field(first)))), 1e-12);
}

TEST(Plans, LeaveAKeptResultAlone) {
  const Array first = Dice(1).low_rank({40, 30, 35}, {3, 3, 3});
  const auto second = field(Dice(2).low_rank(first.shape, {3, 3, 3}));
  Plan plan(Exec(), second, Ranks{3});
  const auto kept = plan(field(first));
  const auto factor = plan(field(first)).factor(0);
  plan(second);
  plan(second);
  const Bench<double> bench;
  EXPECT_LT(bench.checked_error(first, detail::data_of(kept)), 1e-12);
  EXPECT_LT(distance(bench.get(detail::data_of(kept).factors[0]),
                     bench.get(detail::tensor_of<Exec>(factor))),
            1e-12);
  EXPECT_CONTAINS(message_of([&] { plan(field(Array({2, 2, 2}))); }), "40x30x35 and 2x2x2");
}

}  // namespace
}  // namespace pintuck::test
