#include "pintuck/codec/decoder.hpp"
#include "pintuck/codec/plan.hpp"
#include "support/bench.hpp"

namespace pintuck::test {
namespace {

namespace codec = detail::codec;
using detail::product;

/// Every new buffer costs a device a search through all that it has.
TEST(CodedCache, KeepsManyBlocksInFewBuffersAndWithinItsCapacity) {
  const Index blocks = full_or_small<Index>(3000, 1500);
  const Extents shape{7, 6, blocks};
  const Modes layout = detail::all_modes(3);
  const auto tensor_on = [&](std::vector<double>& values, const Extents& extents) {
    return Tensor<double>{detail::DevicePointer<double>(values.data()), extents,
                          detail::dense_strides(extents, layout), nullptr};
  };
  Array x = Dice(4).gaussian(shape);
  Options options;
  options.block = {7, 6, 1};
  codec::Schedule coder(detail::devices_of(CallingThread()));
  codec::Bytes stream;
  const codec::Encoded encoded = codec::write_stream(
      coder, codec::BlockReader<double>::of_tensor(tensor_on(x.values, shape)),
      detail::Peers::alone(), {shape, layout, ValueType().in_reals(false), {MaxError(0), options}},
      [&](Index /*offset*/, const codec::Bytes& bytes) {
        stream.insert(stream.end(), bytes.begin(), bytes.end());
      });
  Index fetches = 0;
  const codec::Fetch fetch = [&](Index offset, Index size) {
    ++fetches;
    return codec::Bytes(stream.begin() + offset, stream.begin() + offset + size);
  };

  for (const Index capacity : {Index{1} << 30, Index{1} << 18}) {
    codec::Schedule schedule(detail::devices_of(CallingThread()));
    codec::BlockCache cache(capacity);
    for (const Index row : {2, 5}) {
      fetches = 0;
      // Step by step, as a series is read.
      for (Index i = 0; i < blocks; ++i) {
        std::vector<double> entry(1);
        codec::StreamDecoder(schedule, encoded.directory, fetch, &cache)
            .read({{row, 3, i}, {1, 1, 1}, {1, 1, 1}}, tensor_on(entry, {1, 1, 1}));
        ASSERT_EQ(entry[0], x.at({row, 3, i}));
      }
    }
    EXPECT_EQ(fetches, capacity > 8 * product(shape) ? 0 : blocks);
    detail::Device<double>& device = schedule.shared().of<double>().device();
    EXPECT_LE(device.buffer_shapes().size(), 50U);
    EXPECT_LE(device.held_bytes(), capacity + capacity / 8);
  }
}

}  // namespace
}  // namespace pintuck::test
