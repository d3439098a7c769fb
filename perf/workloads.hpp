#pragma once

#include <string>

#include "pintuck/core/device.hpp"

namespace pintuck::perf {

using detail::Device;
using detail::Tensor;

struct Workload {
  enum Kind { paper_tucker, paper_htucker, low_rank, from_file };

  std::string name;
  Kind kind;
  Extents shape;
  Extents ranks;
  bool last_index_fastest = false;
  std::string file = {};  ///< raw doubles

  /// Of the low_rank kind, relative to its norm. It is a tenth of the tolerance benchmarked.
  static constexpr double noise = 1e-4;

  Modes layout() const;
  Workload transposed() const;
  /// Of the cheapest order of TTMs.
  double flops() const;
};

/// A, B and C, or miniatures of them.
std::vector<Workload> headline_workloads(bool tiny);
Workload paper_workload(Workload::Kind kind, int order);
Workload small_workload();
/// Seeded shapes of about 1 GB: order 2 to 10, with awkward modes and ranks.
std::vector<Workload> awkward_workloads(bool tiny);
/// One of the headline, small and awkward workloads.
Workload workload_named(const std::string& name, bool tiny);

/// One block of a workload, in the workload's layout.
template <class T>
Tensor<T> make_block(Device<T>& device, const Workload& workload, const detail::Box& box);

/// As raw doubles in the workload's layout, for the peers to read.
void write_workload(Device<double>& device, const Workload& workload, const std::string& path);

}  // namespace pintuck::perf
