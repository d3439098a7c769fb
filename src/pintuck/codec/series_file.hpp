#pragma once

// A file of coded streams that grows a step at a time. docs/series.md specifies it.

#include "pintuck/codec/directory.hpp"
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

class SeriesFile {
 public:
  /// For updating, whatever lies beyond the last flush is cut off.
  SeriesFile(const std::string& path, File::Access access);

  static bool is_in(const File& file);
  const std::string& path() const { return path_; }
  Index steps() const { return steps_; }
  Index bytes() const { return end_; }
  /// Those of whole steps, in order, while `visit` returns true.
  void for_each_part(const std::function<bool(const Part&)>& visit) const;
  Fetch fetch(const Part& part) const { return fetch_from(file_, part.position); }
  Directory directory(const Part& part) const { return read_directory(fetch(part), part.size); }
  /// Of the first part, if there is one.
  std::optional<std::pair<Part, Directory>> first() const;

  /// Throws unless such a step may follow.
  void check_step(const Extents& shape, bool float32, const Target& target) const;
  /// `write` gives the stream piece by piece. If a step is not ended, the next one replaces it.
  void add_part(const Extents& shape, const Extents& offsets,
                const std::function<void(const std::function<void(const Bytes&)>&)>& write);
  void begin_step() { next_ = end_; }
  void end_step();
  void flush();

 private:
  void write_header();

  std::string path_;
  File file_;
  Index steps_ = 0;
  Index end_;   ///< of the whole steps
  Index next_;  ///< where the next part goes
  Index flushed_steps_ = 0;
};

}  // namespace pintuck::detail::codec
