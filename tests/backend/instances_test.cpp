// What a simulation relies on: all work runs on its own instance, and gives the same bits each
// time.

#include <dlfcn.h>

#include <algorithm>
#include <iterator>

#include "pintuck/kernels.hpp"
#include "support/fields.hpp"

namespace pintuck::test {
namespace {

#ifdef KOKKOS_ENABLE_CUDA
/// An instance whose stream is not ordered with the default one.
class OwnInstance {
 public:
  OwnInstance() {
    EXPECT_EQ(cudaStreamCreateWithFlags(&stream_, cudaStreamNonBlocking), cudaSuccess);
    exec_.emplace(stream_);
  }
  OwnInstance(const OwnInstance&) = delete;
  OwnInstance& operator=(const OwnInstance&) = delete;
  ~OwnInstance() {
    forbid_the_others(false);
    exec_.reset();
    cudaStreamDestroy(stream_);
  }
  const Exec& exec() const { return *exec_; }

  /// The emulator then ends the program for any work on another stream.
  void forbid_the_others(bool on) const {
    Kokkos::fence();
    using Restrict = void (*)(cudaStream_t, bool);
    if (const auto restrict_to =
            reinterpret_cast<Restrict>(dlsym(RTLD_DEFAULT, "emulated_only_stream")))
      restrict_to(stream_, on);
  }

 private:
  cudaStream_t stream_ = nullptr;
  std::optional<Exec> exec_;
};
#else
struct OwnInstance {
  Exec exec() const { return {}; }
  void forbid_the_others(bool /*on*/) const {}
};
#endif

struct Ripple {
  KOKKOS_FUNCTION double operator()(Index i, Index j, Index k) const {
    return 1 / static_cast<double>(3 + i + 2 * j + k);
  }
};

template <class T>
void use_an_instance_of_its_own() {
  Dice dice(1);
  const Extents shape{300, 24, 14};
  const Array x = Bench<T>::rounded(dice.low_rank(shape, {6, 5, 4}, 1e-4));
  const auto source = on_device<T>(x);
  const auto field = on_device<T>(Array(shape));
  const auto identity =
      on_device<T>(Array({14, 14}, [](const Extents& i) { return i[0] == i[1]; }));
  std::vector<std::pair<double, TensorRef<T, Exec::memory_space>>> outputs;
  std::generate_n(std::back_inserter(outputs), 12,
                  [&] { return std::pair(0.0, on_device<T>(Array(shape))); });
  auto output = outputs.begin();
  const OwnInstance own;
  const Exec exec = own.exec();
  // Kokkos sets up an instance's scratch memory for reductions on the default stream.
  detail::make_device<T>(exec)->scan(detail::tensor_of<Exec>(source), source.strides(),
                                     detail::NanIs::a_hole);
  own.forbid_the_others(true);
  {
    // As a simulation's last kernel would be, this is still under way when the library is called.
    const auto simulation = detail::make_device<T>(exec);
    const auto step = [&]() -> const auto& {
      simulation->fill(detail::tensor_of<Exec>(field), 0);
      simulation->copy(detail::tensor_of<Exec>(source), detail::tensor_of<Exec>(field));
      return field;
    };
    const auto keep = [&](const auto& t) {
      output->first = 1e-3;
      reconstruct(exec, t, (output++)->second);
    };
    const auto t = tucker(exec, step(), Tolerance{1e-3});
    keep(t);
    keep(htucker(exec, step(), Tolerance{1e-3}));
    for (const Method method : {Method::automatic, Method::r_hosvd, Method::st_hosvd})
      keep(tucker(exec, step(), Ranks{6}, with_method(method)));
    Plan plan(exec, field, Tolerance{1e-3});
    plan(step());
    keep(plan(step()));
    keep(refine(exec, step(), t));
    keep(scale(exec, sum(exec, t, t, 1, Tolerance{1e-4}), 0.5));
    keep(ttm(exec, to_htucker(exec, t, Tolerance{1e-3}), 2, identity));
    for (const Effort effort : {Effort::fast, Effort::standard}) {
      Options options;
      options.effort = effort;
      output->first = 1e-3;
      decode(exec, encode(exec, step(), Tolerance{1e-3}, options), (output++)->second);
    }
    output->first = 1e-5;
    kernels::ttm(exec, step(), 2, identity, (output++)->second);
    for (const Method method : {Method::automatic, Method::cross}) {
      const auto made = tucker(exec, function_tensor<T>({20, 15, 10}, Ripple{}), Tolerance{1e-3},
                               with_method(method));
      EXPECT_NEAR(entry(exec, made, {0, 0, 0}), 1.0 / 3, 1e-2);
    }
  }
  own.forbid_the_others(false);
  ASSERT_EQ(output, outputs.end());
  for (const auto& [tolerance, y] : outputs) EXPECT_LE(distance(x, array_of(y)), tolerance);
}

TEST(Instances, AllWorkRunsOnTheCallers) {
  use_an_instance_of_its_own<double>();
  use_an_instance_of_its_own<float>();
}

TEST(Instances, OfAGpuGiveTheSameBitsEachTime) {
  if (Bench<double>().device().traits().host_memory)
    GTEST_SKIP() << "threads share work as it comes";
  const auto x = on_device(Dice(2).low_rank({260, 30, 20}, {7, 6, 5}, 1e-3));
  for (const Target& target : std::vector<Target>{Tolerance{1e-2}, Ranks{6}}) {
    EXPECT_EQ(reconstructed(tucker(Exec(), x, target)).values,
              reconstructed(tucker(Exec(), x, target)).values);
  }
}

}  // namespace
}  // namespace pintuck::test
