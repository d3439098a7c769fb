#pragma once

#include "pintuck/formats/dataset.hpp"
#include "pintuck/source/source.hpp"

namespace pintuck::detail {

/// Visits tiles of about `entries` that cover `region` and span it in the modes `whole`. They
/// follow the file's chunks, so that each chunk is decoded once.
void for_each_file_tile(const DatasetInfo& info, const Box& region, const Modes& whole,
                        Index entries, const std::function<void(const Box&)>& visit);

/// The block of a file that one of several ranks reads.
Box block_of_rank(const DatasetInfo& info, int rank, int ranks);

/// A block of a file, of which only one tile is in memory at a time.
template <class T>
class FileSource final : public Source<T> {
 public:
  FileSource(Device<T>& device, Dataset& dataset, const Box& part, Index tile_entries);

  /// For many small sweeps, each of which would allocate its tile.
  void keep_tile() { keeps_tile_ = true; }

 private:
  void visit_blocks(const Box& region, const Modes& whole,
                    const typename Source<T>::Visitor& visit) override;

  Dataset& dataset_;
  Extents origin_;
  bool keeps_tile_ = false;
  Tensor<T> kept_tile_;
};

}  // namespace pintuck::detail
