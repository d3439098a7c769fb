#pragma once

#include "pintuck/archive/contents.hpp"
#include "pintuck/codec/decoder.hpp"

namespace pintuck::detail {

/// A .ptk file, of which only the directory is in memory.
class CodedContents final : public Contents {
 public:
  explicit CodedContents(const std::string& file);

  static bool is_in(const File& file);

  const Provenance& provenance() const override { return provenance_; }
  const Approximation& about() const override { return about_; }
  void describe(Description& description) const override;
  Index numbers_read_per_panel() const override { return 0; }
  void advise_reading(DatasetInfo& info) const override {
    info.layout = directory_.blocking.layout;
    info.chunk = directory_.blocking.tile;
  }
  Expander<double> values(const Resources& resources, const Selection& selection) const override;
  bool read(const Resources& resources, const Box& box, const Tensor<float>& floats,
            const Tensor<double>& doubles) const override;
  void for_each_panel(const Resources& resources, const Selection& selection, const Modes& layout,
                      const std::function<void(const Box&)>& visit) const override;
  void for_each_panel(const Resources& resources, const DatasetInfo& compared,
                      const std::function<void(const Box&)>& visit) const override;

  void set_passes(int passes) { about_.report.passes = passes; }

 private:
  File file_;
  codec::Directory directory_;
  Provenance provenance_;
  Approximation about_;
  mutable std::optional<codec::BlockCache> cache_;
};

}  // namespace pintuck::detail
