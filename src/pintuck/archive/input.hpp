#pragma once

#include <mutex>

#include "pintuck/archive/resources.hpp"
#include "pintuck/archive/slice_sizes.hpp"
#include "pintuck/formats/dataset.hpp"
#include "pintuck/prepare/extremes.hpp"
#include "pintuck/source/source.hpp"

namespace pintuck::detail {

/// What an Input stands for.
struct OpenInput {
  std::shared_ptr<Dataset> dataset;
  std::vector<std::string> files;  ///< all that are read, lists included
  bool is_raw = false;
  const Contents* earlier = nullptr;  ///< the archive that the data set is decompressed from
};

/// The flags that declare them.
std::string as_missing(const Extremes::Outliers& outliers, bool as_float);

/// Times the reads of a data set, shows their progress, and watches for an undeclared fill.
class MeteredDataset final : public Dataset {
 public:
  MeteredDataset(const Resources& resources, Dataset& dataset);

  void read(const Box& box, double* out) override {
    read_block(box, out);
    extremes_.add(out, box.size());
  }
  void read_floats(const Box& box, float* out) override {
    read_block(box, out);
    extremes_.add(out, box.size());
  }
  /// For the coder, which looks for fills itself. Several threads may call it at once.
  template <class T>
  void read_block(const Box& box, T* out);
  std::shared_ptr<void> map(int bytes) override;
  std::tuple<Tensor<float>, Tensor<double>> in_memory(bool on_the_host) override {
    return dataset_.in_memory(on_the_host);
  }
  const SliceSizes& slices() const { return slices_; }
  double seconds() const { return seconds_; }
  /// Of undeclared fills and lost digits. Collective, after a pass that has found this norm, and
  /// perhaps the largest size, of the valid entries.
  void warn_of_odd_values(double norm, double peak = 0);

 private:
  /// Looks at evenly spread runs that make up about this many entries, and returns their mean
  /// square.
  double look_at_the_map(Index entries);

  const Resources& resources_;
  Dataset& dataset_;
  Index entries_in_a_pass_;
  double seconds_ = 0;
  Extremes extremes_;
  SliceSizes slices_;
  std::mutex mutex_;
  std::shared_ptr<void> mapped_;
};

/// Lowers a device's limit by memory that is held elsewhere, while this object lives.
class SetAside {
 public:
  SetAside(Device<double>& device, Index bytes) : device_(device), bytes_(bytes) {
    device.limit_memory(device.memory_limit() - bytes);
  }
  SetAside(const SetAside&) = delete;
  SetAside& operator=(const SetAside&) = delete;
  ~SetAside() { device_.limit_memory(device_.memory_limit() + bytes_); }

 private:
  Device<double>& device_;
  Index bytes_;
};

/// A data set as a source, of which each rank reads only its own block.
class OpenTensor {
 public:
  enum Reading { tile_by_tile, once_if_it_fits, into_a_copy_if_it_fits };

  OpenTensor(const Resources& resources, Dataset& dataset, Reading reading);

  Source<double>& source() const { return joined_ ? *joined_ : *local_; }
  /// This rank's block, and its values if they are in memory: as doubles, or as floats. Only a copy
  /// may be changed.
  const Box& block() const { return block_; }
  const Tensor<double>& copy() const { return copy_; }
  const Tensor<float>& floats() const { return floats_; }

 private:
  Box block_;
  Tensor<double> copy_;
  Tensor<float> floats_;
  std::optional<SetAside> set_aside_;
  std::unique_ptr<Source<double>> local_;
  std::unique_ptr<Source<double>> joined_;
};

}  // namespace pintuck::detail
