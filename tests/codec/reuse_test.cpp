// Choices that are kept from one array to the next. Each stream is decoded alone, by a new decoder.

#include "support/fields.hpp"

namespace pintuck::test {
namespace {

Coding with_reuse(const std::string& text) { return parse_coding(text + " reuse=true"); }

/// Waves that drift, under noise of this size.
Array drifting(Dice& dice, const Extents& shape, int step, double noise) {
  return {shape, [&](const Extents& at) {
            const double x = 0.11 * static_cast<double>(at[0]) + 0.02 * step;
            const double y = 0.07 * static_cast<double>(at[1]);
            const double z = 0.13 * static_cast<double>(at.back());
            return std::tanh(std::sin(x + y) + std::cos(z - x * y / 4)) + noise * dice.normal();
          }};
}

/// Each kind would be coded in another way than the one before it.
Array of_a_kind(Dice& dice, const Extents& shape, int kind) {
  if (kind == 1) return dice.gaussian(shape);
  if (kind == 3) return dice.low_rank(shape, Extents(shape.size(), 2));
  Array x = waves(dice, shape);
  for (double& value : x.values) {
    if (kind == 2) value = std::max(value, 0.0);
    if (kind == 4 && (value > 0.5 || dice.between(0, 20) == 0)) value = NAN;
    if (kind == 5) value *= 1e9;
    if (kind == 6) value = value > 0 ? 0.3 : -7.1;
    if (kind == 7) value = 1.5;
    if (kind == 8) value = NAN;
  }
  return x;
}
constexpr int kinds_of_fields = 9;

template <class T>
void expect_the_target(const Array& x, const Stream& stream, const Coding& coding) {
  const Array y = decoded_as<T>(stream, x.shape);
  const Errors found = errors_between(x, y);
  const Target& target = coding.target;
  EXPECT_LE(found.largest, target.max_error.value_or(HUGE_VAL));
  EXPECT_LE(found.rmse, target.rmse.value_or(HUGE_VAL));
  EXPECT_LE(found.rmse, target.tolerance ? *target.tolerance * found.rms : HUGE_VAL);
  Index misses = 0;
  for (std::size_t i = 0; i < x.values.size(); ++i) {
    const double error = std::abs(y.values[i] - x.values[i]);
    if (target.rel_error && error > *target.rel_error * std::abs(x.values[i])) ++misses;
    if (!coding.options.keep.empty() && x.values[i] == 0 && error > 0) ++misses;
  }
  EXPECT_EQ(misses, 0);
  EXPECT_LE(stream.size(), sizeof(T) * x.values.size() + 400);
}

template <class T>
class CodedAgain : public testing::Test {};
TYPED_TEST_SUITE(CodedAgain, Scalars);

TYPED_TEST(CodedAgain, KeepsTheTargetWhateverCameBefore) {
  const std::vector<std::string> codings{"max_error=0.01",
                                         "max_error=1e-3 effort=fast",
                                         "rmse=0.01",
                                         "tol=1e-3 block=20",
                                         "rel_error=0.01",
                                         "max_error=0.01 keep=0",
                                         "rmse=1e-3 keep_sum=true"};
  for (int trial = 0; trial < trials(21); ++trial) {
    Dice dice(trial);
    const Extents shape =
        trial % 3 == 0 ? Extents{30, 28, 22} : dice.shape(trial % 3 + 1, 60, 5000);
    const Coding coding = with_reuse(codings[trial % codings.size()]);
    Encoder encoder(Exec(), on_device<TypeParam>(Array(shape)), coding.target, coding.options);
    for (int step = 0; step < 10; ++step) {
      const auto kind = static_cast<int>(dice.between(0, kinds_of_fields - 1));
      SCOPED_TRACE(detail::text("trial ", trial, ", step ", step, ", kind ", kind));
      const Array x = Bench<TypeParam>::rounded(of_a_kind(dice, shape, kind));
      expect_the_target<TypeParam>(x, encoder(on_device<TypeParam>(x)), coding);
    }
  }
}

TEST(CodedAgain, TakesFewBytesAtOnceAfterAnAbruptChange) {
  const Extents shape{40, 30, 20};
  const Coding coding = with_reuse("max_error=1e-3");
  for (const int before : {0, 1, 2, 6}) {
    for (const int after : {0, 1, 2, 3, 6}) {
      if (before == after) continue;
      Dice dice(before);
      const auto first = on_device(of_a_kind(dice, shape, before));
      const auto second = on_device(of_a_kind(dice, shape, after));
      Encoder encoder(Exec(), first, coding.target, coding.options);
      for (int step = 0; step < 2; ++step) encoder(first);
      EXPECT_LE(encoder(second).size(), encode(Exec(), second, coding.target).size() * 11 / 10)
          << before << " then " << after;
    }
  }
}

TEST(CodedAgain, ForgetsItsChoicesForAnotherShapeTypeOrTarget) {
  Dice dice(1);
  const KeptChoices choices;
  const auto expect_a_fresh_start = [&](const auto& x, const char* text) {
    const Coding coding = with_reuse(text);
    Encoder encoder(Exec(), x, coding.target, coding.options);
    encoder.keep_choices_in(choices);
    EXPECT_EQ(encoder(x), encode(Exec(), x, coding.target, coding.options)) << text;
  };
  const auto next = [&](const Extents& shape) { return drifting(dice, shape, 0, 0.01); };
  expect_a_fresh_start(on_device(next({40, 30, 20})), "max_error=1e-3");
  expect_a_fresh_start(on_device(next({30, 40, 20})), "max_error=1e-3");
  expect_a_fresh_start(on_device(next({30, 40, 20}), {2, 1, 0}), "max_error=1e-3");
  expect_a_fresh_start(on_device(next({120, 200})), "max_error=1e-3");
  expect_a_fresh_start(on_device<float>(next({120, 200})), "max_error=1e-3");
  expect_a_fresh_start(on_device<float>(next({120, 200})), "max_error=1.01e-3");
  expect_a_fresh_start(on_device<float>(next({120, 200})), "max_error=1.01e-3 block=60");
  expect_a_fresh_start(on_device<float>(next({120, 200})),
                       "max_error=1.01e-3 block=60 effort=fast");
}

TEST(CodedAgain, ThreadsChangeNoByte) {
  const Extents shape{50, 40, 18};
  for (const char* text : {"max_error=0.02", "max_error=1e-3 block=25,40,9", "psnr=60 block=20"}) {
    Dice dice(2);
    const Coding coding = with_reuse(text);
    const Array example(shape);
    const TensorRef<const double> like(example.values.data(), shape);
    Encoder shared(Kokkos::DefaultHostExecutionSpace(), like, coding.target, coding.options);
    Encoder alone(CallingThread(), like, coding.target, coding.options);
    for (int step = 0; step < 5; ++step) {
      const Array x = drifting(dice, shape, step, step < 3 ? 1e-3 : 0.1);
      const TensorRef<const double> on_host(x.values.data(), shape);
      EXPECT_EQ(shared(on_host), alone(on_host)) << text << ", step " << step;
    }
  }
}

/// The regions that Kokkos Tools see while it lives.
class RegionCounter {
 public:
  RegionCounter() {
    entered.clear();
    Kokkos::Tools::Experimental::set_push_region_callback([](const char* label) {
      ++entered[label];
      ++depth;
    });
    Kokkos::Tools::Experimental::set_pop_region_callback([] { --depth; });
  }
  RegionCounter(const RegionCounter&) = delete;
  RegionCounter& operator=(const RegionCounter&) = delete;
  ~RegionCounter() { Kokkos::Tools::Experimental::set_callbacks({}); }

  static inline std::map<std::string, int> entered;
  static inline int depth = 0;
};

TEST(CodedAgain, SearchesOnceWhileTheFieldDriftsAndTakesAboutAsManyBytes) {
  const Extents shape{40, 30, 20};
  constexpr int steps = 6;
  for (const auto& [noise, stage] :
       {std::pair{0.0, "pintuck::choose_bases"}, std::pair{0.05, "pintuck::write_lanes"}}) {
    std::map<bool, std::size_t> bytes;
    for (const bool reuse : {false, true}) {
      Dice dice(3);
      Options options;
      if (reuse) options.reuse = true;
      Encoder encoder(Exec(), on_device(Array(shape)), MaxError(1e-3), options);
      const RegionCounter counter;
      for (int step = 0; step < steps; ++step)
        bytes[reuse] += encoder(on_device(drifting(dice, shape, step, noise))).size();
      EXPECT_EQ(RegionCounter::entered["pintuck::search"], reuse ? 1 : steps);
      EXPECT_EQ(RegionCounter::entered["pintuck::reuse"], reuse ? steps - 1 : 0);
      EXPECT_EQ(RegionCounter::entered[stage], steps) << stage;
      EXPECT_EQ(RegionCounter::depth, 0);
    }
    EXPECT_LT(bytes[true], bytes[false] * 11 / 10);
  }
}

}  // namespace
}  // namespace pintuck::test
