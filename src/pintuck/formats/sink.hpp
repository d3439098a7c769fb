#pragma once

#include <memory>

#include "pintuck/codec/values/value_type.hpp"
#include "pintuck/core/box.hpp"
#include "pintuck/core/file.hpp"
#include "pintuck/core/tensor.hpp"
#include "pintuck/formats/attachment.hpp"
#include "pintuck/formats/text.hpp"
#include "pintuck/source/peers.hpp"

namespace pintuck::detail {

/// What a written file says about its array.
struct ArrayDescription {
  ValueType type;
  Index missing = 0;
  std::string variable;
  std::string metadata;
  Attachments attachments;
};

enum class SinkFormat { npy, raw, hdf5, netcdf };

/// By the extension.
SinkFormat sink_format(const std::string& path);

/// A file that takes an array in panels, in any order.
class Sink {
 public:
  Sink() = default;
  Sink(const Sink&) = delete;
  Sink& operator=(const Sink&) = delete;
  virtual ~Sink() = default;

  /// `box` counts in the selection, dropped modes included. The values may be changed.
  virtual void write(const Box& box, double* values) = 0;
  /// If several ranks write, all call it between their panels.
  virtual void hand_over() {}
  virtual void close() = 0;
  virtual bool holds_floats() const { return false; }
  /// As for a Dataset.
  virtual std::tuple<Tensor<float>, Tensor<double>> in_memory(bool /*on_the_host*/) { return {}; }
};

/// Writes to the output's temporary file. Panels are dense in `layout`; only a raw file can take
/// any but last index fastest.
std::unique_ptr<Sink> make_sink(const OutputFile& output, const Selection& selection,
                                const ArrayDescription& array, const Modes& layout);
/// A .npy or raw file, which these ranks write together.
std::unique_ptr<Sink> make_binary_sink(const std::string& temporary, const std::string& path,
                                       Peers& peers, const Selection& selection,
                                       const ArrayDescription& array, const Modes& layout);
std::unique_ptr<Sink> make_netcdf_sink(const OutputFile& output, const Selection& selection,
                                       const ArrayDescription& array);

/// The type that the array is written in. Integers with missing entries become doubles.
ScalarType written_type(const ArrayDescription& array);

/// The variable's own name without its groups, or "data".
std::string array_name(const std::string& variable);

}  // namespace pintuck::detail
