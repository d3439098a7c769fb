// The operator as ADIOS2 calls it, on the default backend's own memory.

#include <adios2/plugin/PluginOperatorInterface.h>

#include "support/fields.hpp"
#include "support/views.hpp"

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" adios2::plugin::PluginOperatorInterface* OperatorCreate(const adios2::Params&);

namespace pintuck::test {
namespace {

TEST(Adios2Operator, TakesMemoryWhereItLies) {
  Dice dice(1);
  const Array x = waves(dice, {30, 20, 10});
  const auto field = on_device(x, {2, 1, 0});
  const auto copy = on_device(Array(x.shape), {2, 1, 0});
  const adios2::Dims extents{30, 20, 10};
  using Plugin = std::unique_ptr<adios2::plugin::PluginOperatorInterface>;
  const Plugin writer(OperatorCreate({{"max_error", "0.01"}, {"effort", "fast"}}));
  std::vector<char> block(writer->GetEstimatedSize(x.values.size(), 8, 3, extents.data()));
  const std::size_t size = writer->Operate(reinterpret_cast<const char*>(field.data()), {0, 0, 0},
                                           extents, adios2::DataType::Double, block.data());
  EXPECT_LT(size, x.values.size());
  EXPECT_EQ(Plugin(OperatorCreate({}))
                ->InverseOperate(block.data(), size, reinterpret_cast<char*>(copy.data())),
            8 * x.values.size());
  const Array y = array_of(copy);
  for (std::size_t i = 0; i < y.values.size(); ++i) ASSERT_NEAR(y.values[i], x.values[i], 0.01);
}

TEST(Adios2Operator, ReusesTheChoicesOfEachBlockUnlessToldNotTo) {
  using Plugin = std::unique_ptr<adios2::plugin::PluginOperatorInterface>;
  const adios2::Dims extents{26, 26, 26};
  for (const bool reuse : {true, false}) {
    Dice dice(2);
    adios2::Params parameters{{"max_error", "1e-3"}};
    if (!reuse) parameters["reuse"] = "false";
    const Plugin writer(OperatorCreate(parameters));
    Options options;
    options.reuse = reuse;
    const Array smooth = waves(dice, {26, 26, 26});
    const auto in_rows = [](const Array& x) {
      return TensorRef<const double>(x.values.data(), x.shape, {676, 26, 1});
    };
    const auto encoder = [&] {
      return Encoder(CallingThread(), in_rows(smooth), MaxError(1e-3), options);
    };
    std::array of_each_block{encoder(), encoder()};
    int changed_by_reuse = 0;
    for (std::size_t turn = 0; turn < 6; ++turn) {
      const Array x = combined(1, smooth, turn % 2 == 0 ? 0.1 : 1e-4, dice.gaussian(smooth.shape));
      std::vector<char> block(writer->GetEstimatedSize(x.values.size(), 8, 3, extents.data()));
      const std::size_t size =
          writer->Operate(reinterpret_cast<const char*>(x.values.data()), {26 * (turn % 2), 0, 0},
                          extents, adios2::DataType::Double, block.data());
      const auto* const bytes = reinterpret_cast<const std::byte*>(block.data());
      const Stream stream(bytes + 1, bytes + size);
      EXPECT_EQ(stream, of_each_block.at(turn % 2)(in_rows(x))) << turn;
      changed_by_reuse += stream == encode(CallingThread(), in_rows(x), MaxError(1e-3)) ? 0 : 1;
      Array y(x.shape);
      Plugin(OperatorCreate({}))
          ->InverseOperate(block.data(), size, reinterpret_cast<char*>(y.values.data()));
      EXPECT_LE(errors_between(x, y).largest, 1e-3);
    }
    EXPECT_EQ(changed_by_reuse > 0, reuse);
  }
}

}  // namespace
}  // namespace pintuck::test
