#pragma once

#include "pintuck/source/memory_source.hpp"

namespace pintuck::detail {

/// Floats, which become doubles a panel at a time.
class WidenedSource final : public Source<double> {
 public:
  WidenedSource(Device<double>& device, Source<float>& floats, Index panel_entries);
  /// Of floats in memory.
  WidenedSource(Device<double>& device, Device<float>& float_device, const Tensor<float>& tensor,
                Index panel_entries);

  std::vector<Tensor<double>> gather(const std::vector<Fibers>& requests) override;
  std::vector<double> entries(const Points& points) override { return floats_.entries(points); }

 private:
  void visit_blocks(const Box& region, const Modes& whole, const Visitor& visit) override;

  std::optional<MemorySource<float>> own_;
  Source<float>& floats_;
};

/// The floats of a team device as doubles. A small tensor in memory is widened once.
std::unique_ptr<Source<double>> in_double(Source<float>& floats);

}  // namespace pintuck::detail
