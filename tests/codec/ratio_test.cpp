// What a ratio costs, by counting.

#include "pintuck/codec/plan.hpp"
#include "support/bench.hpp"

namespace pintuck::test {
namespace {

namespace codec = detail::codec;
using detail::count;

/// A random walk along every mode, with noise: its spectrum falls slowly, like a real field's.
std::vector<float> rough_field(const Extents& shape) {
  Dice dice(3);
  Array x = dice.gaussian(shape);
  Index stride = 1;
  for (const Index n : shape) {
    for (Index i = 0; i < count(x.values); ++i) {
      if (i / stride % n > 0) x.values[i] += 0.97 * x.values[i - stride];
    }
    stride *= n;
  }
  return {x.values.begin(), x.values.end()};
}

struct RatioCost {
  double filled;  ///< of the budget
  double codings;
  double reads;
};

RatioCost cost_of(const Extents& shape, const Extents& block, double ratio, Effort effort) {
  std::vector<float> values = rough_field(shape);
  const Modes layout = detail::all_modes(count(shape));
  const Tensor<float> x{detail::DevicePointer<float>(values.data()), shape,
                        detail::dense_strides(shape, layout), nullptr};
  Options options;
  options.effort = effort;
  options.block = block;
  codec::StreamRequest request{shape, layout, ValueType().in_reals(true), {Ratio(ratio), options}};
  // On one thread, a round is one block.
  Index rounds = 0;
  request.after_a_round = [&] { ++rounds; };
  Index read = 0;
  const codec::BlockReader<float> reader{
      [&](codec::Workspace<float>& /*work*/, const detail::Box& box) {
        read += box.size();
        return x.block(box);
      },
      false};
  codec::Schedule schedule(detail::devices_of(CallingThread()));
  Index bytes = 0;
  const codec::Encoded encoded = codec::write_stream(
      schedule, reader, detail::Peers::alone(), request,
      [&](Index /*offset*/, const codec::Bytes& more) { bytes += count(more); });
  const auto entries = static_cast<double>(x.size());
  return {static_cast<double>(bytes) * ratio / (4 * entries),
          static_cast<double>(rounds) / static_cast<double>(encoded.directory.blocking.blocks()),
          static_cast<double>(read) / entries};
}

TEST(CodedRatio, CodesTheDataAtMostThreeTimes) {
  const Extents shape{72, 64, 48};
  for (const Effort effort : {Effort::fast, Effort::standard}) {
    for (const double ratio : full_or_small<std::vector<double>>({3, 10, 30, 100, 300}, {30})) {
      for (const Extents& block : {Extents(), Extents{36, 32, 24}}) {
        SCOPED_TRACE(detail::text("ratio ", ratio, ", effort ", static_cast<int>(effort), ", ",
                                  block.empty() ? "whole" : "in blocks"));
        const RatioCost cost = cost_of(shape, block, ratio, effort);
        EXPECT_LE(cost.filled, 1);
        EXPECT_GE(cost.filled, 0.97);
        EXPECT_LE(cost.codings, 3);
        // The survey reads all, and each effort's sample a quarter of the blocks.
        EXPECT_LE(cost.reads, block.empty() ? 1 : 1.5 + cost.codings);
      }
    }
  }
}

}  // namespace
}  // namespace pintuck::test
