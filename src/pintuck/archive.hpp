#pragma once

// All that the command-line tool does. This header needs no Kokkos header; to pass Views, include
// <pintuck/io.hpp>.

#include <map>

#include "pintuck/context.hpp"
#include "pintuck/core/error.hpp"
#include "pintuck/core/report.hpp"
#include "pintuck/core/target.hpp"
#include "pintuck/htucker/tree.hpp"

namespace pintuck {
namespace detail {
class Contents;
class Dataset;
class Sink;
struct OpenInput;
template <class Exec, class X>
struct ViewAdapter;
}  // namespace detail

/// The order in which a raw file holds its entries.
enum class RawOrder { usual, last_fastest, first_fastest };

/// An array in .npy, NetCDF, HDF5, MATLAB 7.3 or raw files.
struct InputFiles {
  std::vector<std::string> paths;           ///< several are stacked along a new first mode
  std::vector<std::string> variables = {};  ///< likewise; none takes the only candidate
  std::string usual_variable = {};          ///< taken from a file that has it, if none is named
  /// Instead of `paths`: TuckerMPI's list of raw files, which run along the last mode.
  std::string list = {};
  Extents raw_shape = {};     ///< makes the files raw binary
  std::string raw_type = {};  ///< as in NumPy; float64 by default, or for a list by its size
  RawOrder raw_order = RawOrder::usual;  ///< last fastest, or for a list first fastest
  Index raw_offset = 0;
  std::vector<double> missing = {};  ///< values that stand for missing entries, beside the declared
  bool join = false;  ///< the files follow each other along their first mode, and are not stacked
  bool keep_type = false;  ///< integers come back from a coded archive as integers
};

/// Data to compress, or to verify against. NaN is a missing entry.
class Input {
 public:
  Input(const Context& context, const InputFiles& files);
  /// A View or a TensorRef, which must outlive this object. Every rank passes the whole tensor.
  template <class Exec, class X, class = typename Exec::execution_space,
            class = typename X::value_type>
  Input(const Exec& exec, const X& tensor)
      : Input(detail::ViewAdapter<Exec, X>::dataset(exec, tensor)) {}

  /// Any other array. `read` writes a block of it with the last index fastest. Blocks follow the
  /// chunks in which it is stored, if those are given.
  using Reader =
      std::function<void(const Extents& offsets, const Extents& extents, double* values)>;
  Input(const Extents& shape, Reader read, const Extents& chunk = {});

  const Extents& shape() const;
  /// All of a small input, with the last index fastest.
  std::vector<double> values() const;

 private:
  friend struct detail::Access;
  explicit Input(std::unique_ptr<detail::Dataset> dataset);

  std::shared_ptr<detail::OpenInput> data_;
};

/// A file that appears whole or not at all, and never replaces an input.
struct Output {
  std::string path;
  bool overwrite = false;
  std::vector<std::string> further_inputs = {};

  /// Whether an archive of this name is coded: the path ends in .ptk.
  bool is_coded() const;
};

/// How to compress.
struct Request {
  Target target;
  Options options = {};
  std::optional<Tree> tree = {};  ///< asks for the H-Tucker format; Tree() is the balanced one
  std::string scaling = {};       ///< max, minmax or standard, for each slice of `scale_mode`
  int scale_mode = 0;
  double least_scale = 0;             ///< if positive, slices of no larger scale keep their size
  std::string tuckermpi_prefix = {};  ///< also write TuckerMPI's result files
};

struct Seconds {
  double read = 0;
  double decompose = 0;
  double write = 0;
};

struct Description {
  Extents shape;
  std::string format;  ///< tucker, htucker or coded
  Extents ranks;
  std::optional<Tree> tree;
  Report report;
  std::optional<double> tolerance;
  Index stored_numbers = 0;  ///< 0 if coded
  std::optional<Index> bytes;
  bool float32 = false;  ///< the type of the values that come back
  Index missing = 0;
  std::string variable;
  std::vector<std::string> dimensions;  ///< their names, for NetCDF input
  std::string scaling;
  int scale_mode = 0;
  Seconds seconds;               ///< of the call that made or opened the archive
  Index input_bytes = 0;         ///< that the values took in the input
  std::optional<Target> target;  ///< the error that a coded archive was asked to keep
  Extents block;                 ///< the shape of a coded archive's blocks
  Options options;               ///< of a coded archive: its effort, kept values and kept sum
  /// Such as "int16", or with a last mode of length 2 "complex64". Empty for real values.
  std::string value_type;
  std::string metadata;  ///< NetCDF's dimensions, coordinates and attributes;
                         ///< docs/formats/archive.md has the JSON
  /// Tells this file from one that has replaced it. A series has one number for each step.
  std::vector<std::uint32_t> fingerprint = {};
  Weights weights = {};
};

/// How the values in an archive compare with an input.
struct Verdict {
  double relative_error = 0;  ///< in the units of the report
  double in_original_units = 0;
  double max_abs_error = 0;
  Index mask_mismatches = 0;
  std::string failure;  ///< empty if the archive keeps its word
  Seconds seconds;
  double rmse = 0;
  double bias = 0;
  Index outside_the_bound = 0;  ///< of a relative error
  Index moved_kept = 0;
};

/// The middle of an array in its two longest modes, row after row.
struct ComparedSlice {
  std::string where;  ///< as a NumPy slice
  Index rows = 0;
  Index columns = 0;
  std::vector<double> original;
  std::vector<double> result;
};

/// What `decompress` wrote.
struct Written {
  Extents shape;
  std::optional<RawOrder> raw_order;
  std::string type = {};
};

/// A compressed array with its mask, scaling and metadata. Copies share their contents.
class Archive {
 public:
  /// A path that ends in .ptk gives a coded archive, and any other an HDF5 one. With an empty path,
  /// only TuckerMPI's result files are written.
  static Archive compress(const Context& context, const Input& input, const Output& output,
                          const Request& request);
  static Archive open(const Context& context, const std::string& path);
  /// `shape` is needed only where there is no size file.
  static Archive import_tuckermpi(const Context& context, const std::string& prefix,
                                  const Output& output, const Extents& shape = {});

  const Description& description() const;
  /// Those of the report, completed for the modes that were kept whole.
  std::vector<std::vector<double>> singular_values() const;

  /// Writes the block of out's shape that starts at `offsets`, with NaN for missing entries.
  template <class Exec, class X>
  void read(const Exec& exec, const X& out, const Extents& offsets = {}) const {
    read_into(*detail::ViewAdapter<Exec, X>::sink(exec, out),
              detail::ViewAdapter<Exec, X>::shape(out), offsets);
  }
  /// To .npy, .nc, .h5 or .raw. `slice` is NumPy's, such as "0:10,::2,-1".
  Written decompress(const Output& output, const std::string& slice = "",
                     RawOrder order = RawOrder::usual) const;
  Verdict verify(const Input& input) const;
  ComparedSlice compare_a_slice(const Input& input) const;
  /// The values of a coordinate in the metadata, in its own type and with the last index fastest.
  std::vector<std::byte> coordinate(const std::string& name) const;
  /// Compresses further, without the data, into either kind of archive. An error counts from the
  /// original data, and a tree turns the Tucker format into H-Tucker.
  Archive recompress(const Output& output, const Target& target,
                     const std::optional<Tree>& tree = {}) const;
  /// `output.path` is what comes before _core.mpi.
  void export_tuckermpi(const Output& output) const;

 private:
  Archive(Context context, std::shared_ptr<const detail::Contents> contents,
          const Seconds& seconds);
  void read_into(detail::Sink& sink, const Extents& shape, const Extents& offsets) const;

  Context context_;
  std::shared_ptr<const detail::Contents> contents_;
  Description description_;
};

/// Adds the input to a series as one step, and flushes it. Only a new series needs a target.
/// Without a time, a NetCDF step keeps its own. With `after`, the step replaces all but so many,
/// unless it is refused.
void append(const Context& context, const Input& input, const std::string& series,
            const std::optional<Target>& target = {}, const Options& options = {},
            std::optional<double> time = {}, std::optional<Index> after = {});
/// Drops all but the first steps of a series.
void cut_back(const Context& context, const std::string& series, Index steps);

struct Recovered {
  Extents steps;  ///< the numbers that the saved steps had
  Index steps_before = 0;
};
/// Writes the steps of a damaged series that are intact as a new one.
Recovered recover(const Context& context, const std::string& series, const Output& output);

struct RepackRequest {
  /// For every large variable of real numbers that is no coordinate. Without one, they stay exact.
  std::optional<Target> target;
  /// By path or by a pattern as in the shell, instead of that. No target keeps the variable exact.
  std::map<std::string, std::optional<Target>> variables = {};
  Options options = {};  ///< `block` is the shape of the chunks, counted from the last mode
  bool names_may_be_absent = false;
};

/// One variable of a repacked file. Its errors are measured, and are in the data's units.
struct Repacked {
  std::string name;
  Extents shape;
  Index plain_bytes = 0;
  Index bytes = 0;
  bool coded = false;
  double rmse = 0;
  double max_error = 0;
  double relative_error = 0;
  double bias = 0;
  std::string target = {};   ///< as `parse_coding` reads it
  std::string reason = {};   ///< why it was not coded this time
  std::string failure = {};  ///< what `verify_repacked` has found wrong
};

/// Copies a NetCDF or HDF5 file into a NetCDF-4 or HDF5 one, with variables coded by pintuck's HDF5
/// filter. The ranks share the chunks, and only the first gets the list.
std::vector<Repacked> repack(const Context& context, const std::string& input, const Output& output,
                             const RepackRequest& request);

/// What `repack` would do, and why. `coded` says that it would code the variable now.
std::vector<Repacked> plan_repack(const Context& context, const std::string& input,
                                  const RepackRequest& request);
/// Whether the output came from this very file, unchanged since, under the same request.
bool was_repacked_from(const std::string& output, const std::string& input,
                       const RepackRequest& request);

/// What a file's attributes say of its variables, or nothing if it was not repacked.
std::optional<std::vector<Repacked>> inspect_repacked(const std::string& path);
/// Measures every variable against the original's.
std::vector<Repacked> verify_repacked(const Context& context, const std::string& repacked,
                                      const std::string& original);

struct RatioEstimate {
  std::string name;
  Extents shape;
  double deviation = 0;
  std::vector<std::pair<double, double>> ratios;  ///< each with its largest error first
};
/// From samples of each variable that is no coordinate, or of the one that is named.
std::vector<RatioEstimate> estimate_ratios(const Context& context, const InputFiles& files);

/// Whether `Archive::open` is the way to read it.
bool is_an_archive(const std::string& path);

/// A test tensor: paper-tucker, paper-htucker, low-rank, noise or spot.
struct Synthetic {
  std::string kind;
  Extents shape;
  Extents ranks = {};  ///< of paper-tucker and low-rank; 5 by default
  double noise = 0;    ///< of low-rank, relative to its norm
  std::uint64_t seed = 0;
  bool float32 = false;
};

/// To .npy, .nc, .h5 or .raw.
void generate(const Context& context, const Synthetic& tensor, const Output& output);

/// Writes a small file with the care of every other output.
void write_text(const Context& context, const std::string& text, const Output& output);

}  // namespace pintuck
