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

}  // namespace
}  // namespace pintuck::test
