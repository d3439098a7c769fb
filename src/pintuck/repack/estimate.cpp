// What a ladder of targets would give, from samples.

#include "pintuck/archive/input.hpp"
#include "pintuck/codec/codec.hpp"
#include "pintuck/prepare/extremes.hpp"
#include "pintuck/prepare/survey.hpp"
#include "pintuck/repack/geometry.hpp"
#include "pintuck/repack/signs.hpp"
#include "pintuck/source/memory_source.hpp"

namespace pintuck {
namespace detail {
namespace {

template <class T>
RatioEstimate estimate_for(Dataset& dataset) {
  const DatasetInfo& info = dataset.info();
  const DeviceHandle<T> device = make_cpu_device<T>();
  std::vector<Tensor<T>> samples;
  std::vector<double> values;
  Accumulator seen;
  Index entries = 0;
  constexpr Index entries_for_a_sampled_one = 300;
  for (const Box& box :
       sample_boxes(info.shape, std::clamp<Index>(product(info.shape) / entries_for_a_sampled_one,
                                                  Index{1} << 14, Index{1} << 18))) {
    values.resize(box.size());
    dataset.read(box, values.data());
    Extremes extremes;
    extremes.add(values.data(), box.size());
    for (const double fill : extremes.outliers().values)
      std::replace(values.begin(), values.end(), fill, std::nan(""));
    for (double& x : values) std::isfinite(x) ? seen.add(x) : void(x = NAN);
    device->upload(
        std::vector<T>(values.begin(), values.end()).data(),
        samples.emplace_back(device->allocate("pintuck::sample", box.extents, info.layout)));
    entries += box.size();
  }
  const Statistics valid = seen.result();
  RatioEstimate estimate{info.variable, info.shape, valid.deviation, {}};
  if (!(valid.low < valid.high)) return estimate;
  CodingPlan plan(devices_of(CallingThread()));
  // What a stream takes beside its values, which a whole array hardly notices.
  constexpr Index frame_bytes = 80;
  for (int decade = 0; decade < 4; ++decade) {
    const double bound = std::pow(10.0, std::round(std::log10(valid.deviation)) - 1 - decade);
    Index bytes = 0;
    for (const Tensor<T>& sample : samples) {
      MemorySource<T> source(*device, sample);
      bytes += std::max<Index>(
          count(plan.encode(source, {MaxError(bound)})) - (samples.size() > 1 ? frame_bytes : 0),
          1);
    }
    estimate.ratios.emplace_back(
        bound, static_cast<double>(entries * info.type.width()) / static_cast<double>(bytes));
  }
  return estimate;
}

}  // namespace
}  // namespace detail

std::vector<RatioEstimate> estimate_ratios(const Context& context, const InputFiles& files) {
  using namespace detail;
  std::vector<InputFiles> inputs{files};
  if (files.variables.empty() && files.raw_shape.empty() && !files.paths.empty() &&
      StoredFile::is_one(files.paths[0])) {
    const StoredFile file(files.paths[0]);
    const auto geometry = geometry_of(file);
    inputs.clear();
    for (const StoredVariable& v : file.variables) {
      if (v.type && v.entries() > 1 && geometry.count(v.path) == 0)
        inputs.emplace_back(files).variables = {v.path};
    }
  }
  std::vector<RatioEstimate> estimates;
  for (const InputFiles& one : inputs) {
    const Input input(context, one);
    Dataset& dataset = *data_of(input)->dataset;
    estimates.push_back(dataset.info().type.in_floats ? estimate_for<float>(dataset)
                                                      : estimate_for<double>(dataset));
  }
  return estimates;
}

}  // namespace pintuck
