// The targets beyond an absolute error, and the plan that all of them go through.

#include <cfenv>
#include <thread>

#include "pintuck/chunks.hpp"
#include "pintuck/codec/stream/directory.hpp"
#include "support/fields.hpp"

namespace pintuck::test {
namespace {

template <class T>
class CodedTargets : public testing::Test {};
TYPED_TEST_SUITE(CodedTargets, Scalars);

/// Smooth or rough, and constant, tiny, huge, sparse, of many decades or with holes.
template <class T>
Array awkward(Dice& dice, int trial) {
  constexpr bool narrow = std::is_same_v<T, float>;
  const auto order = static_cast<int>(dice.between(1, 4));
  const Extents shape =
      dice.shape(order, order < 3 ? 500 : 30, trial % 11 == 0 ? full_or_small(40000, 4000) : 4000);
  Array x = trial % 2 == 0 ? waves(dice, shape) : dice.gaussian(shape);
  for (double& value : x.values) {
    const std::array<double, 9> kinds{value,
                                      2.5,
                                      value * (narrow ? 1e-42 : 1e-318),
                                      value * (narrow ? 1e37 : 1e306),
                                      std::max(value - 1, 0.0),
                                      std::exp(12 * value),
                                      value > 0.5 ? NAN : value,
                                      std::clamp(value, 0.0, 1.0),
                                      std::round(value)};
    value = kinds.at(trial % 9);
  }
  return Bench<T>::rounded(x);
}

Options options_for(int trial) {
  Options options;
  options.effort = static_cast<Effort>(trial / 2 % 3);
  if (trial % 5 == 0) options.block = {11};
  return options;
}

Index entries_outside(const Array& x, const Array& y, const Target& target) {
  Index outside = 0;
  for (std::size_t i = 0; i < x.values.size(); ++i) {
    const long double allowed = std::max<long double>(
        target.max_error.value_or(0),
        target.rel_error.value_or(0) * std::abs(static_cast<long double>(x.values[i])));
    outside += std::abs(static_cast<long double>(y.values[i]) - x.values[i]) > allowed ? 1 : 0;
  }
  return outside;
}

TYPED_TEST(CodedTargets, ARelativeBoundHoldsOnEveryEntry) {
  for (int trial = 0; trial < trials(108); ++trial) {
    SCOPED_TRACE(trial);
    Dice dice(trial);
    const Array x = awkward<TypeParam>(dice, trial);
    const double bound =
        std::pow(10, -0.1 * static_cast<double>(dice.between(1, trial % 4 == 0 ? 120 : 40)));
    const Target target = trial % 4 == 1 ? RelativeError(bound, 1e-3 * errors_between(x, x).rms)
                                         : RelativeError(bound);
    const Stream stream = encode(Exec(), on_device<TypeParam>(x), target, options_for(trial));
    const Array y = decoded_as<TypeParam>(stream, x.shape);
    EXPECT_EQ(entries_outside(x, y, target), 0);
    EXPECT_LE(errors_between(x, y).rmse, 1.01 * inspect(stream).report.rmse.value());
  }
}

TYPED_TEST(CodedTargets, KeptValuesAndSumsComeBackUnderEveryTarget) {
  for (int trial = 0; trial < trials(144); ++trial) {
    SCOPED_TRACE(trial);
    Dice dice(trial);
    const Array x = awkward<TypeParam>(dice, trial);
    const double error =
        errors_between(x, x).range * std::pow(10, -0.1 * static_cast<double>(dice.between(10, 40)));
    const std::vector<Target> targets{MaxError(error), Rmse(error), RelativeError(0.02), Psnr(45)};
    const Target& target = targets[trial % 4];
    Options options = options_for(trial);
    options.keep = std::vector<std::vector<double>>{{0}, {1, 0}, {}}[dice.between(0, 2)];
    options.keep_sum = options.keep.empty() || dice.between(0, 1) == 1;
    const Stream stream = encode(Exec(), on_device<TypeParam>(x), target, options);
    const Array y = decoded_as<TypeParam>(stream, x.shape);
    long double drift = 0, total = 0, valid = 0;
    Index moved = 0;
    for (std::size_t i = 0; i < x.values.size(); ++i) {
      if (std::isnan(x.values[i])) continue;
      for (const double kept : options.keep)
        moved += x.values[i] == kept && y.values[i] != kept ? 1 : 0;
      drift += static_cast<long double>(y.values[i]) - x.values[i];
      total += std::abs(x.values[i]);
      ++valid;
    }
    const Errors found = errors_between(x, y);
    const long double rounding = 4 * std::numeric_limits<TypeParam>::epsilon() * total +
                                 valid * std::numeric_limits<TypeParam>::denorm_min();
    EXPECT_EQ(moved, 0);
    EXPECT_LE(std::abs(drift), options.keep_sum ? rounding : HUGE_VALL);
    EXPECT_LE(std::abs(drift - valid * inspect(stream).report.bias.value()),
              0.01 * valid * found.rmse + rounding);
    EXPECT_EQ(target.max_error || target.rel_error ? entries_outside(x, y, target) : 0, 0);
    EXPECT_LE(found.rmse, target.psnr ? found.range * std::pow(10, -45.0 / 20)
                                      : target.rmse.value_or(HUGE_VAL));
  }
}

TYPED_TEST(CodedTargets, ARatioFillsItsBudget) {
  Dice dice(1);
  const Extents shape = full_or_small<Extents>({40, 36, 30}, {24, 20, 18});
  const Array x = combined(1, waves(dice, shape), 0.01, dice.gaussian(shape));
  for (const double ratio : {6.0, 25.0, 90.0}) {
    const auto size =
        static_cast<double>(encode(Exec(), on_device<TypeParam>(x), Ratio(ratio)).size());
    const double budget = static_cast<double>(x.values.size() * sizeof(TypeParam)) / ratio;
    EXPECT_LE(size, budget);
    EXPECT_GE(size, 0.97 * budget);
  }
  EXPECT_CONTAINS(message_of([&] { encode(Exec(), on_device<TypeParam>(x), Ratio(1e5)); }),
                  "cannot be met");
}

TYPED_TEST(CodedTargets, FewDistinctValuesNeverCostMoreUnderALooserTarget) {
  Dice dice(2);
  const Array smooth = waves(dice, {60, 50, 8});
  for (const double levels : {1.0, 40.0}) {
    Array x = smooth;
    for (double& value : x.values)
      value = levels == 1 ? (value > 0 ? 100.1 : 0) : std::round(levels * value);
    std::size_t least = encode(Exec(), on_device<TypeParam>(x), MaxError(0)).size();
    for (const double bound : {0.01, 0.2, 0.47, 0.6, 2.0, 9.0}) {
      const std::size_t size = encode(Exec(), on_device<TypeParam>(x), MaxError(bound)).size();
      EXPECT_LE(size, least + least / 50 + 20) << levels << " " << bound;
      least = std::min(least, size);
    }
  }
}

TYPED_TEST(CodedTargets, AChunkOnItsGridIsCodedAgainWithoutChange) {
  for (int trial = 0; trial < trials(54); ++trial) {
    SCOPED_TRACE(trial);
    Dice dice(trial);
    Array x = awkward<TypeParam>(dice, trial);
    const double error =
        errors_between(x, x).range * std::pow(10, -0.1 * static_cast<double>(dice.between(10, 80)));
    const Target target =
        std::vector<Target>{MaxError(error), RelativeError(0.01), RelativeError(1e-3, error),
                            MaxError(error)}[trial % 4];
    x.values[0] = -999;
    x.values.back() = HUGE_VAL;
    std::vector<TypeParam> values(x.values.begin(), x.values.end());
    for (Index length = detail::count(values); length > 0; length /= 3) {
      const ChunkFormat format{target, {length}, std::is_same_v<TypeParam, float>, false, {-999}};
      const Stream chunk = encode_chunk(Exec(), format, values.data());
      decode_chunk(Exec(), format, chunk.data(), chunk.size(), values.data());
    }
    Array y = x;
    y.values.assign(values.begin(), values.end());
    EXPECT_EQ(entries_outside(x, y, target), 0);
    EXPECT_EQ(y.values[0], x.values[0]);
    EXPECT_EQ(y.values.back(), HUGE_VAL);
  }
}

TEST(CodedPlan, ContradictoryRequestsAreRefused) {
  const auto x = on_device(Array({4, 5}));
  const auto refusal = [&](const std::string& text) {
    return message_of(
        [&] { encode(Exec(), x, parse_coding(text).target, parse_coding(text).options); });
  };
  EXPECT_CONTAINS(refusal("rmse=1 ratio=3"), "give one target");
  EXPECT_CONTAINS(refusal("rel_error=1"), "below 1");
  EXPECT_CONTAINS(refusal("ratio=0.5"), "1 or more");
  EXPECT_CONTAINS(refusal("rmse=1 block=2,2,2"), "modes");
  EXPECT_CONTAINS(refusal("rmse=1 effort=most"), "fast, default or best");
  EXPECT_CONTAINS(refusal("rms=1"), "no target or option");
  EXPECT_CONTAINS(refusal("rmse=1 keep=1,2,3,4,5,6,7,8,9"), "at most 8");
}

TEST(CodedPlan, AStreamOfCountlessTinyBlocksIsRefusedAtOnce) {
  namespace codec = detail::codec;
  codec::Writer directory;
  for (const Index number : {2, 8192, 1, 0, 8192, 1, 1}) directory.number(number);
  codec::Writer out;
  out.append(codec::stream_start());
  out.append(directory.bytes);
  out.word(directory.size());
  out.word(codec::checksum(directory.bytes));
  const codec::Bytes& stream = out.bytes;
  EXPECT_CONTAINS(message_of<Error>([&] { inspect(stream); }), "each must have 256 entries");
}

TEST(CodedPlan, ThreadsAndReuseChangeNoByte) {
  Dice dice(3);
  const Array x = combined(1, waves(dice, {50, 40, 36}), 1e-3, dice.gaussian({50, 40, 36}));
  const TensorRef<const double> on_host(x.values.data(), x.shape);
  for (const char* text : {"rmse=0.01", "max_error=1e-4", "psnr=60 block=20",
                           "max_error=0.02 block=25,40,9 effort=best"}) {
    const Coding coding = parse_coding(text);
    Encoder encoder(Kokkos::DefaultHostExecutionSpace(), on_host, coding.target, coding.options);
    Stream buffer(encoder.max_bytes());
    encoder(on_host, buffer);
    buffer.resize(encoder(on_host, buffer));
    std::array<Stream, 3> of_each;
    std::vector<std::thread> threads;
    threads.reserve(of_each.size());
    for (Stream& own : of_each)
      threads.emplace_back(
          [&] { own = encode(CallingThread(), on_host, coding.target, coding.options); });
    for (std::thread& thread : threads) thread.join();
    for (const Stream& own : of_each) EXPECT_EQ(own, buffer) << text;
    EXPECT_CONTAINS(message_of([&] { encoder(on_host, buffer.data(), buffer.size() - 1); }),
                    "too small");
  }
}

#if defined(__GLIBC__) && defined(__x86_64__)
TEST(CodedPlan, RaisesNoTrapThatTheProgramHasTurnedOn) {
  Dice dice(4);
  const Array x = waves(dice, {40, 30, 20});
  const auto data = on_device(x);
  const auto out = on_device(Array(x.shape));
  constexpr int traps = FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW;
  std::feclearexcept(FE_ALL_EXCEPT);
  feenableexcept(traps);
  for (const Target& target :
       {Target(Psnr(60)), Target(RelativeError(0.01)), Target(Ratio(20)), Target(MaxError(1e-3))})
    decode(Exec(), encode(Exec(), data, target), out);
  const auto t = tucker(Exec(), data, Tolerance(1e-3));
  EXPECT_EQ(fedisableexcept(traps), traps);
  EXPECT_LE(errors_between(x, array_of(out)).largest, 1e-3);
  EXPECT_LE(t.relative_error(), 1e-3);
}
#endif

}  // namespace
}  // namespace pintuck::test
