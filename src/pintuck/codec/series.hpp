#pragma once

#include "pintuck/codec/values/value_type.hpp"
#include "pintuck/core/file.hpp"
#include "pintuck/core/target.hpp"
#include "pintuck/source/source.hpp"

namespace pintuck::detail {
class SharedFile;
}

namespace pintuck::detail::codec {

class Precedents;
class SeriesFile;
struct Directory;
struct Part;
struct StreamRequest;

/// The one writer of a series, for a Series and for the tool. On several ranks all calls are
/// collective.
class SeriesWriter {
 public:
  /// What `given` leaves out is inherited from the first step, and what conflicts with that is
  /// refused. With `after`, the next step that is accepted replaces all but so many. With the
  /// `precedents` of the writer before, it goes on from that one's choices.
  SeriesWriter(const std::string& path, Coding given, std::shared_ptr<Peers> peers,
               std::optional<Index> after = {}, std::shared_ptr<Precedents> precedents = nullptr);
  SeriesWriter(const SeriesWriter&) = delete;
  SeriesWriter& operator=(const SeriesWriter&) = delete;
  ~SeriesWriter();

  const Coding& coding() const { return coding_; }
  /// Of the steps, or of those that were cut off.
  const std::optional<ValueType>& type() const { return type_; }
  Index steps() const { return steps_; }
  Index next_step() const { return next_step_; }
  /// Of the step's first part.
  Directory directory(Index step);

  /// Each rank codes its own block. An empty shape is the block's own.
  template <class T>
  void append(const Devices& devices, Source<T>& block, const ValueType& type, Extents shape,
              Extents offsets, std::optional<double> time);
  /// All ranks write one stream. `write` puts it at `origin`, and returns its size on the first.
  void append(
      StreamRequest step,
      const std::function<Index(const StreamRequest&, SharedFile& file, Index origin)>& write);
  template <class T>
  void read(const Devices& devices, Index step, const Tensor<T>& out, const Extents& offsets);
  void flush();
  void cut_back(Index steps);
  std::optional<double> time(Index step);

 private:
  void inherit(const Directory& first);
  /// Of the first step, whose small parts have cut theirs short.
  Extents largest_tile();
  /// Checks a step, and has `write` put its parts from `end_` on and return where they end.
  void add_step(const Extents& shape, const ValueType& type, std::optional<double> time,
                const std::function<Index(SharedFile&)>& write);
  /// Of one step, on all ranks. Only the first walks the file.
  std::vector<Part> parts_of(Index step);
  File& file();

  std::string path_;
  std::string absolute_path_;
  Coding coding_;
  std::shared_ptr<Peers> peers_;
  std::unique_ptr<SeriesFile> series_;  ///< on the first rank
  std::optional<File> file_;            ///< on the others
  Index steps_ = 0;
  Index next_step_ = 0;
  Index end_ = 0;
  Extents shape_;
  std::optional<ValueType> type_;
  std::shared_ptr<Precedents> precedents_;  ///< null without reuse
};

}  // namespace pintuck::detail::codec
