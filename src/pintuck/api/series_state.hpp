#pragma once

#include "pintuck/core/options.hpp"
#include "pintuck/source/source.hpp"

namespace pintuck::detail {
namespace codec {
class SeriesFile;
}

/// What a Series stands for. On several ranks, all calls are collective and the first rank writes.
class SeriesState {
 public:
  SeriesState(const std::string& path, Target target, std::shared_ptr<Peers> peers);
  SeriesState(const SeriesState&) = delete;
  SeriesState& operator=(const SeriesState&) = delete;
  ~SeriesState();

  /// An empty shape is the block's own.
  template <class T>
  void append(const Devices& devices, Source<T>& block, Extents shape, Extents offsets);
  template <class T>
  void read(const Devices& devices, Index step, const Tensor<T>& out, const Extents& offsets);
  void flush();
  Index steps() const { return steps_; }

 private:
  template <class T>
  std::vector<std::byte> encode_step(const Devices& devices, Source<T>& block);

  std::string path_;
  Target target_;
  std::shared_ptr<Peers> peers_;
  std::unique_ptr<codec::SeriesFile> file_;
  Index steps_ = 0;
  std::optional<bool> from_wavelets_;  ///< the start of the search that last gave fewer bytes
};

}  // namespace pintuck::detail
