#include "support/fields.hpp"

namespace pintuck::test {
namespace {

template <class T>
class Coded : public testing::Test {
 protected:
  static constexpr double epsilon = std::numeric_limits<T>::epsilon();

  /// Only the fast effort runs on a GPU. The default's stream and errors are kept.
  Errors round_trip(const Array& exact, const Target& target, const Modes& layout = {}) {
    round_trip_at(Effort::fast, exact, target, layout);
    return round_trip_at(Effort::standard, exact, target, layout);
  }

  /// Checks the target, the stream's own report, and that nothing grows.
  Errors round_trip_at(Effort effort, const Array& exact, const Target& target,
                       const Modes& layout) {
    const Array x = Bench<T>::rounded(exact);
    Options options;
    options.effort = effort;
    stream_ = encode(Exec(), on_device<T>(x, layout), target, options);
    const Errors found = errors_between(x, decoded_as<T>(stream_, x.shape));
    EXPECT_LE(found.largest, target.max_error.value_or(HUGE_VAL));
    EXPECT_LE(found.rmse, target.rmse.value_or(HUGE_VAL));
    EXPECT_LE(found.rmse, target.tolerance ? *target.tolerance * found.rms : HUGE_VAL);
    EXPECT_LE(found.rmse, target.psnr ? found.range * std::pow(10, -*target.psnr / 20) : HUGE_VAL);
    const Report report = inspect(stream_).report;
    EXPECT_LE(found.rmse, 1.01 * report.rmse.value());
    EXPECT_GE(found.rmse, report.error_is_bound ? 0 : 0.99 * report.rmse.value());
    EXPECT_NEAR(found.largest, report.max_error.value(),
                0.05 * found.largest + 64 * epsilon * std::max(found.range, found.rms));
    EXPECT_LE(stream_.size(), sizeof(T) * x.values.size() + 200);
    return found;
  }

  void with_every_target(const Array& x, double level) {
    const Errors size = errors_between(x, x);
    for (const Target& target :
         {Target(MaxError(level * size.range)), Target(Rmse(level * size.range)),
          Target(Tolerance(level)), Target(Psnr(-20 * std::log10(level)))})
      round_trip(x, target);
  }

  Stream stream_;
};
TYPED_TEST_SUITE(Coded, Scalars);

TYPED_TEST(Coded, KeepsEveryKindOfTargetOnAnyData) {
  constexpr bool narrow = std::is_same_v<TypeParam, float>;
  for (int trial = 0; trial < trials(126); ++trial) {
    SCOPED_TRACE(trial);
    Dice dice(trial);
    const auto order = static_cast<int>(dice.between(1, 6));
    const Extents shape = dice.shape(order, order < 3 ? 700 : 40, 6000);
    Array x = trial % 3 == 0   ? waves(dice, shape)
              : trial % 3 == 1 ? dice.gaussian(shape)
                               : dice.low_rank(shape, Extents(order, 1), 1e-4);
    const int kind = trial % 7;
    for (double& value : x.values) {
      if (kind == 1) value += narrow ? 3e3 : 1e11;
      if (kind == 2) value *= narrow ? 1e37 : 1e306;
      if (kind == 3) value *= narrow ? 1e-39 : 1e-309;
      if (kind == 4) value = std::max(value, 0.0);
      if (kind == 5 && dice.between(0, 300) == 0) value *= 1e5;
      if (kind == 6 && (value > 0.5 || dice.between(0, 20) == 0)) value = NAN;
    }
    const double level =
        std::pow(10, -0.1 * static_cast<double>(dice.between(5, narrow ? 70 : 150)));
    const double scale = errors_between(x, x).range;
    const std::vector<Target> targets{MaxError(level * scale), Rmse(level * scale),
                                      Tolerance(level), Psnr(-20 * std::log10(level)), Ranks(3)};
    this->round_trip(x, targets[trial % 5], dice.permutation(order));
  }
}

TYPED_TEST(Coded, LandsJustBelowAnRmse) {
  Dice dice(1);
  for (const Extents& shape : std::vector<Extents>{{30, 25, 20}, {150, 140}, {9000}}) {
    const Array x = waves(dice, shape);
    for (const double rmse : {0.1, 3e-3, 1e-4}) {
      EXPECT_GE(this->round_trip(x, Rmse(rmse)).rmse, 0.97 * rmse) << shape.size() << " " << rmse;
    }
  }
}

TYPED_TEST(Coded, TakesFewBytesWhereABasisFits) {
  Dice dice(2);
  const auto bytes = [&](const Array& x) {
    this->round_trip(x, Tolerance(1e-3));
    return this->stream_.size();
  };
  // The factors alone hold 3 (40 + 30 + 20) numbers, and 2 (500 + 450).
  EXPECT_LT(bytes(dice.low_rank({40, 30, 20}, {3, 3, 3})), 700);
  EXPECT_LT(bytes(dice.low_rank(full_or_small<Extents>({500, 450}, {90, 80}), {2, 2})),
            full_or_small(4000, 800));
  const auto cosine = [](Index i, Index frequency, Index n) {
    return std::cos(std::acos(-1.0) * static_cast<double>(frequency) *
                    (static_cast<double>(i) + 0.5) / static_cast<double>(n));
  };
  EXPECT_LT(
      bytes({{101, 96},
             [&](const Extents& at) { return cosine(at[0], 81, 101) * cosine(at[1], 70, 96); }}),
      300);
  EXPECT_LT(bytes({{20000},
                   [](const Extents& at) {
                     return std::exp(-std::pow(static_cast<double>(at[0] - 7000) / 50, 2));
                   }}),
            300);
}

TYPED_TEST(Coded, SurvivesWhatOtherCompressorsHaveFailedOn) {
  Dice dice(3);
  const auto ramp = [](const Extents& at) { return static_cast<double>(at[0] + 7 * at.back()); };
  this->with_every_target({{full_or_small(100000, 3000)}, ramp}, 1e-4);
  this->with_every_target({{full_or_small(300, 30), 100}, ramp}, 1e-7);
  this->with_every_target(dice.gaussian({16, 17}), 0.01);
  this->with_every_target(dice.gaussian({full_or_small(40, 3), 41, 42}), 0.01);
  const Array unequal({64, 32},
                      [&](const Extents& at) { return dice.normal() * (at[1] < 16 ? 1e-15 : 1); });
  for (const double level : {1e-3, 1e-18}) this->with_every_target(unequal, level);
  const Array x = waves(dice, {20, 30});
  for (int halvings = 10; halvings < 70; ++halvings)
    this->round_trip(x, MaxError(std::ldexp(1.0, -halvings)));
}

TYPED_TEST(Coded, LosesNothingBelowThePrecision) {
  Dice dice(4);
  using Limits = std::numeric_limits<TypeParam>;
  Array x = waves(dice, {12, 20, 9});
  for (const Target& target : {Target(MaxError(0)), Target(Rmse(0)), Target(Tolerance(0)),
                               Target(Tolerance(this->epsilon / 2)), Target(Psnr(400))})
    EXPECT_EQ(this->round_trip(x, target).changed, 0);
  x = dice.gaussian({50, 40});
  std::copy_n(
      std::vector<double>{-0.0, 0.0, Limits::max(), Limits::lowest(), Limits::denorm_min(), NAN}
          .begin(),
      6, x.values.begin());
  this->stream_ = encode(Exec(), on_device<TypeParam>(x), MaxError(0));
  EXPECT_EQ(
      errors_between(Bench<TypeParam>::rounded(x), decoded_as<TypeParam>(this->stream_, x.shape))
          .changed,
      0);
  EXPECT_EQ(
      this->round_trip(
              {{5000}, [&](const Extents&) { return static_cast<double>(dice.between(0, 255)); }},
              MaxError(0))
          .changed,
      0);
  EXPECT_LE(this->stream_.size(), 5000 + 100);
}

TYPED_TEST(Coded, ConstantAndMissingDataTakeAHeader) {
  for (const double value : {0.0, -0.0, 273.15, std::nan("")}) {
    for (const Target& target :
         {Target(Rmse(1e-3)), Target(MaxError(0)), Target(Psnr(60)), Target(Ranks(2))}) {
      const Errors found =
          this->round_trip({{50, 1, 60, 3}, [&](const Extents&) { return value; }}, target);
      EXPECT_EQ(found.largest, 0);
      EXPECT_LT(this->stream_.size(), 200);
    }
  }
}

TYPED_TEST(Coded, TakesEveryOrder) {
  Dice dice(5);
  for (const int order : {1, 12, 32}) {
    Extents shape(order, 1);
    for (int k = 0; k < order; k += 1 + order / 16) shape[k] = 2;
    this->with_every_target(waves(dice, shape), 1e-2);
  }
  this->with_every_target({{1}, [](const Extents&) { return 0.3; }}, 0.1);
}

TYPED_TEST(Coded, RanksGiveTheErrorOfTheDecomposition) {
  Dice dice(6);
  const Array x = dice.low_rank({30, 20, 4}, {5, 4, 4}, 0.01);
  const double plain = tucker(Exec(), on_device(x), Ranks(5, 4, 4)).relative_error();
  const Errors found = this->round_trip(x, Ranks(5, 4, 4));
  EXPECT_NEAR(found.rmse / found.rms, plain, 0.03 * plain);
  EXPECT_LT(this->stream_.size(), 2 * (5 * 4 * 4 + 30 * 5 + 20 * 4) + 150);
}

TYPED_TEST(Coded, DecodesABlockIntoAnyLayout) {
  Dice dice(7);
  const Array x = waves(dice, {20, 17, 11});
  this->round_trip(x, Rmse(1e-3), {2, 0, 1});
  const Array whole = decoded_as<TypeParam>(this->stream_, x.shape, {2, 0, 1});
  EXPECT_EQ(decoded_as<TypeParam>(this->stream_, {5, 1, 8}, {1, 2, 0}, {15, 3, 2}).values,
            block(whole, {15, 3, 2}, {5, 1, 8}).values);
  const auto wide = on_device(Array(x.shape));
  decode(Exec(), this->stream_, wide);
  EXPECT_EQ(array_of(wide).values, whole.values);
}

/// With holes, corrections and a learned basis.
Stream small_stream() {
  Dice dice(8);
  Array x = dice.low_rank({14, 12, 10}, {2, 2, 2}, 1e-3);
  x.values[5] = NAN;
  return encode(Exec(), on_device(x),
                MaxError(1e-3 * norm(dice.low_rank({14, 12, 10}, {2, 2, 2})) / 40));
}

TEST(CodedStream, EveryCutAndEveryChangedByteIsAnError) {
  const Stream stream = small_stream();
  const auto out = on_device(Array({14, 12, 10}));
  const auto refusal = [&](const Stream& bad) {
    return message_of<Error>([&] { decode(Exec(), bad, out); });
  };
  EXPECT_EQ(refusal(stream), "nothing was thrown");
  for (std::size_t i = 0; i < stream.size(); ++i) {
    Stream changed = stream;
    changed[i] ^= std::byte{4};
    EXPECT_CONTAINS(refusal(changed), i < 4    ? "not a coded stream"
                                      : i == 4 ? "newer version 6"
                                               : "damaged");
    EXPECT_CONTAINS(refusal({stream.begin(), stream.begin() + static_cast<Index>(i)}),
                    i < 4 ? "not a coded stream" : "cut short");
  }
}

TEST(CodedStream, BadArgumentsAreNamed) {
  Array x({4, 5});
  const auto refusal = [&](const Target& target) {
    return message_of<Error>([&] { encode(Exec(), on_device(x), target); });
  };
  EXPECT_CONTAINS(refusal(Rmse(-1)), "RMSE must be 0 or more");
  EXPECT_CONTAINS(refusal(MaxError(NAN)), "got nan");
  EXPECT_CONTAINS(refusal(Psnr(0)), "PSNR must be positive");
  EXPECT_CONTAINS(refusal(Tolerance(0.1, {3})), "no cap on the ranks");
  EXPECT_CONTAINS(message_of([&] { tucker(Exec(), on_device(x), Rmse(1)); }),
                  "needs a coded stream");
  const Stream stream = encode(Exec(), on_device(x), Rmse(1));
  EXPECT_CONTAINS(message_of([&] { decode(Exec(), stream, on_device<float>(x)); }),
                  "holds doubles");
  EXPECT_CONTAINS(message_of([&] { decode(Exec(), stream, on_device(Array({5, 4}))); }), "differ");
  EXPECT_CONTAINS(message_of([&] {
                    decode(Exec(), stream, on_device(x), {1, 0});
                  }),
                  "does not lie inside");
  x.at({2, 3}) = -HUGE_VAL;
  EXPECT_CONTAINS(refusal(Rmse(1)), "(2, 3) is Inf");
}

/// In a CUDA build the two spaces are the GPU and the CPU.
TYPED_TEST(Coded, CrossesBackendsWithinItsBound) {
  using T = TypeParam;
  Dice dice(9);
  const Array smooth = waves(dice, {70, 66, 5});
  Array holed = dice.low_rank({40, 30, 20}, {4, 4, 4}, 1e-3);
  for (Index i = 0; i < 3000; ++i) holed.values[i / 10 * 70 + i % 10] = NAN;
  for (const Array& exact : {smooth, holed, waves(dice, {600, 30}), dice.gaussian({50, 50})}) {
    const Array x = Bench<T>::rounded(exact);
    const double range = errors_between(x, x).range;
    std::vector<T> values(x.values.begin(), x.values.end());
    const TensorRef<T> on_host(values.data(), x.shape);
    for (const Target& target :
         {Target(MaxError(3e-4 * range)), Target(Rmse(1e-3 * range)), Target(MaxError(0))}) {
      values.assign(x.values.begin(), x.values.end());
      const Array from_host = decoded_as<TypeParam>(
          encode(Kokkos::DefaultHostExecutionSpace(), on_host, target), x.shape);
      decode(Kokkos::DefaultHostExecutionSpace(), encode(Exec(), on_device<T>(x), target), on_host);
      Array from_device(x.shape);
      from_device.values.assign(values.begin(), values.end());
      for (const Array& y : {from_host, from_device}) {
        EXPECT_LE(errors_between(x, y).largest, target.max_error.value_or(HUGE_VAL));
        EXPECT_LE(errors_between(x, y).rmse, target.rmse.value_or(HUGE_VAL));
      }
    }
  }
}

}  // namespace
}  // namespace pintuck::test
