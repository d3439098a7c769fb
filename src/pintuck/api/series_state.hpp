#pragma once

#include "pintuck/core/file.hpp"
#include "pintuck/core/options.hpp"
#include "pintuck/source/source.hpp"

namespace pintuck::detail {
namespace codec {
class SeriesFile;
struct Part;
}  // namespace codec

/// What a Series stands for. On several ranks, all calls are collective and each rank writes its
/// own part of a step.
class SeriesState {
 public:
  SeriesState(const std::string& path, Target target, Options options,
              std::shared_ptr<Peers> peers);
  SeriesState(const SeriesState&) = delete;
  SeriesState& operator=(const SeriesState&) = delete;
  ~SeriesState();

  /// An empty shape is the block's own.
  template <class T>
  void append(const Devices& devices, Source<T>& block, Extents shape, Extents offsets,
              std::optional<double> time);
  template <class T>
  void read(const Devices& devices, Index step, const Tensor<T>& out, const Extents& offsets);
  void flush();
  void cut_back(Index steps);
  std::optional<double> time(Index step);
  Index steps() const { return steps_; }

 private:
  /// Of one step, on all ranks. Only the first walks the file.
  std::vector<codec::Part> parts_of(Index step);
  File& file();

  std::string path_;
  Target target_;
  Options options_;
  std::shared_ptr<Peers> peers_;
  std::unique_ptr<codec::SeriesFile> series_;  ///< on the first rank
  std::optional<File> file_;                   ///< on the others
  Index steps_ = 0;
  Index end_ = 0;
};

}  // namespace pintuck::detail
