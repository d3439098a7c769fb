#pragma once

#include "pintuck/io/archive.hpp"
#include "pintuck/io/text.hpp"

namespace pintuck::detail {

enum class SinkFormat { npy, raw, hdf5, netcdf };

/// By the extension.
SinkFormat sink_format(const std::string& path);

/// A file that takes an array in panels, in the order of its storage.
class Sink {
 public:
  Sink() = default;
  Sink(const Sink&) = delete;
  Sink& operator=(const Sink&) = delete;
  virtual ~Sink() = default;

  /// `box` counts in the selection, dropped modes included. The values may be changed.
  virtual void write(const Box& box, double* values) = 0;
  virtual void close() = 0;
};

/// Writes to the output's temporary file.
std::unique_ptr<Sink> make_sink(const OutputFile& output, const Selection& selection,
                                const Provenance& provenance);
std::unique_ptr<Sink> make_netcdf_sink(const OutputFile& output, const Selection& selection,
                                       const Provenance& provenance);

/// The variable's own name without its groups, or "data".
std::string array_name(const Provenance& provenance);

}  // namespace pintuck::detail
