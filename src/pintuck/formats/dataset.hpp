#pragma once

#include <cmath>
#include <memory>
#include <optional>

#include "pintuck/codec/values/value_type.hpp"
#include "pintuck/core/box.hpp"
#include "pintuck/core/tensor.hpp"
#include "pintuck/formats/attachment.hpp"
#include "pintuck/formats/decoding.hpp"

namespace pintuck::detail {

struct DatasetInfo {
  Extents shape;  ///< as the file's own tools show it
  Modes layout;   ///< fastest mode first
  Extents chunk;  ///< the block that is decoded as one; empty if there is none
  Index stored_bytes = 0;
  ValueType type;
  std::string variable;
  std::string metadata;  ///< NetCDF's dimensions, coordinates and attributes, as JSON
  Attachments attachments;
  bool reads_concurrently = false;  ///< several threads may call `read` at once
  std::vector<std::string> notes;   ///< what the user should know of how it is read
};

/// An array in one or more files.
class Dataset {
 public:
  Dataset() = default;
  Dataset(const Dataset&) = delete;
  Dataset& operator=(const Dataset&) = delete;
  virtual ~Dataset() = default;

  const DatasetInfo& info() const { return info_; }
  /// What a NetCDF or HDF5 file's attributes do to its stored numbers.
  const Decoding& decoding() const { return decoding_; }
  /// Writes the block without gaps in info().layout, with NaN for missing entries.
  virtual void read(const Box& box, double* out) = 0;
  /// The same for data that fits floats.
  virtual void read_floats(const Box& box, float* out);
  /// The upper and the lower 32 bits of each 64-bit integer. False if the format cannot.
  virtual bool read_halves(const Box& /*box*/, double* /*out*/) { return false; }
  /// Keeps this many of the chunks that were last decoded, and not only one.
  virtual void keep_chunks(Index /*chunks*/) {}
  /// All values as read-only memory, if the file holds them as this machine's floats of that size.
  virtual std::shared_ptr<void> map(int /*bytes*/) { return nullptr; }
  /// The caller's own tensor, if it is one, and lies in this kind of memory.
  virtual std::tuple<Tensor<float>, Tensor<double>> in_memory(bool /*on_the_host*/) { return {}; }

 protected:
  DatasetInfo info_;
  Decoding decoding_;
};

using DatasetHandle = std::unique_ptr<Dataset>;

/// A file with no header.
struct RawFormat {
  Extents shape;
  std::optional<ScalarType> type;  ///< if absent, float64 or float32 as the size tells
  bool first_index_fastest = false;
  Index offset = 0;
  bool is_bare = false;  ///< nothing but the user says what it holds
};

/// Tells the format from the content. An empty `variable` takes the only candidate.
DatasetHandle open_dataset(const std::string& path, const std::string& variable);
DatasetHandle open_raw(const std::string& path, const RawFormat& format);
DatasetHandle open_npy(const std::string& path);
DatasetHandle open_netcdf(const std::string& path, const std::string& variable);
/// MATLAB shows the modes in the reverse of HDF5's order.
DatasetHandle open_hdf5(const std::string& path, const std::string& variable, bool matlab);

struct StackMember {
  std::string label;
  std::function<DatasetHandle()> open;
};

/// Members of one shape along a new first mode, or a new last one. One is open at a time.
DatasetHandle stack(std::vector<StackMember> members, bool as_last_mode,
                    const std::string& dimension);
/// Members one after another along their first mode.
DatasetHandle join_along_first_mode(std::vector<StackMember> members);

/// Marks integers to come back as such. Those that a double cannot hold become two halves, and
/// with `in_halves` all of 64 bits do.
std::shared_ptr<Dataset> with_its_type_kept(std::shared_ptr<Dataset> dataset,
                                            bool in_halves = false);

/// With a first mode of length 1 if that gives it this shape, as a series of one step has.
std::shared_ptr<Dataset> in_the_shape_of(const Extents& shape, std::shared_ptr<Dataset> dataset);

/// With these values missing too.
DatasetHandle with_missing(DatasetHandle dataset, const std::vector<double>& values);

struct Candidate {
  std::string name;
  Extents shape;
  bool serves_another = false;  ///< as its flags, cell areas or a term of its formula
  bool is_complex = false;
};

/// Sets the one variable that can be meant, or throws an error that lists them.
void choose_variable(const std::vector<Candidate>& candidates, const std::string& path,
                     DatasetInfo& info);
[[noreturn]] void no_such_variable(const std::vector<Candidate>& candidates,
                                   const std::string& path, const std::string& variable);

}  // namespace pintuck::detail
