#pragma once

// A file of coded streams that grows a step at a time. docs/formats/series.md specifies it.

#include "pintuck/codec/stream/directory.hpp"
#include "pintuck/core/file.hpp"

namespace pintuck::detail::codec {

/// The stream of a step, or of one rank's block of it.
struct Part {
  Index step;
  Extents shape;  ///< of the whole step
  Extents offsets;
  Index size;
  Index position = 0;  ///< of the stream in the file
};

Fetch fetch_from(const File& file, Index origin = 0);

inline constexpr Index series_header_size = 25;
/// The bytes before a part's stream.
Bytes head_of(const Part& part);
Index head_size(int order);

class SeriesFile {
 public:
  /// For updating, whatever lies beyond the last flush is cut off.
  SeriesFile(const std::string& path, File::Access access);
  SeriesFile(const SeriesFile&) = delete;
  SeriesFile& operator=(const SeriesFile&) = delete;
  /// A new file that has got no step is removed.
  ~SeriesFile();

  static bool is_in(const File& file);
  /// Gives a step's directory what it relied on the first step for. It may add pieces of that one.
  using Inherit = std::function<void(Directory& own, const Directory& lost, bool is_the_first)>;
  /// Writes the steps of `damaged` that are whole as a new series, and returns their old numbers.
  static Extents recover(const File& damaged, File& out, Index& steps_seen, const Inherit& inherit);

  const std::string& path() const { return path_; }
  File& file() { return file_; }
  Index steps() const { return steps_; }
  Index bytes() const { return end_; }
  /// Those of whole steps, in order, while `visit` returns true.
  void for_each_part(const std::function<bool(const Part&)>& visit, Index first_step = 0) const;
  Fetch fetch(const Part& part) const { return fetch_from(file_, part.position); }
  Directory directory(const Part& part) const;

  void check_process() const;
  void check_cut(Index steps) const;
  /// Its parts have been written from `bytes()` up to `end`, by any process. It replaces the steps
  /// from its own number on.
  void add_step(Index step, Index end);
  /// Keeps only the first steps, and flushes.
  void cut_back(Index steps);
  void flush();

 private:
  void forget_steps_from(Index step);
  void write_header();

  std::string path_;
  File file_;
  bool is_new_ = false;
  Index steps_ = 0;
  Index end_;  ///< of the whole steps
  Index flushed_steps_ = 0;
  mutable Extents step_starts_;  ///< of those that have been passed
};

}  // namespace pintuck::detail::codec
