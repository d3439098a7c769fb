#pragma once

// docs/archive.md specifies the file.

#include "pintuck/io/file.hpp"
#include "pintuck/io/model.hpp"
#include "pintuck/io/scaling.hpp"

namespace pintuck::detail {

inline constexpr Index archive_version = 1;

/// What it takes, beside the decomposition, to give the data back as it came.
struct Provenance {
  bool float32_values = false;
  bool float32_storage = false;
  bool raw_first_index_fastest = false;
  bool error_known = true;
  std::optional<double> tolerance;
  std::optional<Scaling> scaling;
  /// Scaling::amplification: what rounding the output adds to the error, in units of that rounding.
  double amplification = 1;
  ValidRange range;
  Index missing = 0;
  std::string variable;
  std::string metadata;
};

template <class T>
struct Archive {
  Model<T> model;
  Provenance provenance;
};

/// Gives the entries box.offsets + i steps of a mask, last index fastest, with 1 for a missing one.
/// Empty steps are all 1.
using MaskReader = std::function<std::vector<std::uint8_t>(const Box& box, const Extents& steps)>;

/// The blocks in which the mask is asked for and stored, for data of this layout.
Extents mask_tile(const Extents& shape, const Modes& layout, const DeviceTraits& traits);

/// Writes to the output's temporary file. `mask` is needed if entries are missing.
template <class T>
void write_archive(const OutputFile& output, Device<T>& device, const Archive<T>& archive,
                   const MaskReader& mask = {}, const Modes& mask_layout = {});

template <class T>
Archive<T> read_archive(const std::string& path, Device<T>& device);

/// Empty if the archive has no mask.
MaskReader open_mask(const std::string& path, const Provenance& provenance);

/// With bases orthonormal to the precision of T, even if they were stored in less.
template <class T>
Model<T> orthonormal_model(Device<T>& device, const Archive<T>& archive);

}  // namespace pintuck::detail
