#pragma once

#include "pintuck/archive/contents.hpp"
#include "pintuck/codec/decoder.hpp"
#include "pintuck/codec/stream/series_file.hpp"

namespace pintuck::detail {

/// The flushed steps of a series, along a new first mode.
class SeriesContents final : public Contents {
 public:
  explicit SeriesContents(const std::string& file);

  const Provenance& provenance() const override { return provenance_; }
  const Approximation& about() const override { return about_; }
  void describe(Description& description) const override;
  Index numbers_read_per_panel() const override { return 0; }
  void advise_reading(DatasetInfo& info) const override;
  Expander<double> values(const Resources& resources, const Selection& selection) const override;
  bool read(const Resources& resources, const Box& box, const Tensor<float>& floats,
            const Tensor<double>& doubles) const override;
  void for_each_panel(const Resources& resources, const Selection& selection, const Modes& layout,
                      const std::function<void(const Box&)>& visit) const override;
  void for_each_panel(const Resources& resources, const DatasetInfo& compared,
                      const std::function<void(const Box&)>& visit) const override;

 private:
  struct Entry {
    codec::Part part;
    codec::Blocking blocking;
    std::uint32_t checksum;
  };
  /// `box` counts in the selection, and `picks` in the part.
  using Visitor =
      std::function<void(const Entry& entry, const Box& box, const codec::Picks& picks)>;

  void add(const codec::Part& part);
  /// Throws if a writer has cut the series back, and put another step there.
  codec::Directory directory_of(const Entry& entry) const;
  /// Runs `work`, and names the step in any error.
  void in_step(const Entry& entry, const std::function<void()>& work) const;
  void for_each_overlap(const Selection& selection, const Box& box, const Visitor& visit) const;

  codec::SeriesFile file_;
  std::vector<std::vector<Entry>> steps_;
  Target target_ = Ranks();
  Extents ranks_;
  Index valid_ = 0;
  Provenance provenance_;
  Approximation about_;
  Options options_;
  std::vector<double> times_;
  std::string meaning_of_times_;
  mutable std::optional<codec::BlockCache> cache_;
};

}  // namespace pintuck::detail
