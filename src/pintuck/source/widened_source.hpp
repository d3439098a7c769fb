#pragma once

#include "pintuck/source/memory_source.hpp"

namespace pintuck::detail {

/// The same dense tensor in double.
Tensor<double> widened(Device<double>& device, const Tensor<float>& x,
                       const Tensor<double>& into = {});

/// Floats in memory, which become doubles a panel at a time.
class WidenedSource final : public Source<double> {
 public:
  WidenedSource(Device<double>& device, Device<float>& float_device, const Tensor<float>& tensor,
                Index panel_entries);

  std::vector<Tensor<double>> gather(const std::vector<Fibers>& requests) override;

 private:
  void visit_blocks(const Box& region, const Modes& whole, const Visitor& visit) override;

  MemorySource<float> floats_;
};

}  // namespace pintuck::detail
