#pragma once

#include "pintuck/archive/contents.hpp"
#include "pintuck/archive/hdf5_archive.hpp"

namespace pintuck::detail {

/// An HDF5 archive. Its decomposition is in memory, a Tucker core with a box on each rank. Its mask
/// is in the file.
class ModelContents final : public Contents {
 public:
  explicit ModelContents(ModelArchive<double> stored) : archive(std::move(stored)) {}

  ModelArchive<double> archive;

  const Provenance& provenance() const override { return archive.provenance; }
  const Approximation& about() const override { return archive.model.about(); }
  void describe(Description& description) const override;
  Index numbers_read_per_panel() const override { return archive.model.stored_numbers(); }
  /// Until there is a file, the holes stay filled.
  Expander<double> values(const Resources& resources, const Selection& selection) const override;
  Expander<double> values_within(const Resources& resources, const Selection& selection,
                                 const Box& region) const override;
  void for_each_panel(const Resources& resources, const Selection& selection, const Modes& layout,
                      const std::function<void(const Box&)>& visit) const override;
  void for_each_panel(const Resources& resources, const DatasetInfo& compared,
                      const std::function<void(const Box&)>& visit) const override;

  /// Every rank asks `mask` for every tile, and the root writes.
  void write(const Resources& resources, ReservedOutput& output, const MaskReader& mask = {},
             const Modes& mask_layout = {});
};

}  // namespace pintuck::detail
