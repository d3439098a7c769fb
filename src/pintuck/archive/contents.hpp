#pragma once

#include "pintuck/archive/input.hpp"
#include "pintuck/archive/provenance.hpp"
#include "pintuck/core/approximation.hpp"
#include "pintuck/core/staged.hpp"

namespace pintuck::detail {

/// What an Archive stands for, in whatever file format.
class Contents {
 public:
  Contents() = default;
  Contents(const Contents&) = delete;
  Contents& operator=(const Contents&) = delete;
  virtual ~Contents() = default;

  std::string path;  ///< empty if no file was written
  Index bytes = 0;
  std::vector<std::uint32_t> fingerprint;

  virtual const Provenance& provenance() const = 0;
  virtual const Approximation& about() const = 0;
  /// Fills in what only this format knows.
  virtual void describe(Description& description) const = 0;
  /// How many numbers `values` reads for each panel, however small.
  virtual Index numbers_read_per_panel() const = 0;
  /// Says how `values` is best read, in the layout and the chunk.
  virtual void advise_reading(DatasetInfo& /*info*/) const {}
  /// The values of a selection as the user gets them, with NaN for holes, into dense panels.
  virtual Expander<double> values(const Resources& resources, const Selection& selection) const = 0;
  /// The same, where each rank says which part of the selection it will ask for. Both are
  /// collective.
  virtual Expander<double> values_within(const Resources& resources, const Selection& selection,
                                         const Box& /*region*/) const {
    return values(resources, selection);
  }
  /// Writes a block straight into the caller's tensor. False if it can only go through `values`.
  virtual bool read(const Resources& /*resources*/, const Box& /*box*/,
                    const Tensor<float>& /*floats*/, const Tensor<double>& /*doubles*/) const {
    return false;
  }
  /// Cuts a selection into panels that cost little more on their own than together.
  virtual void for_each_panel(const Resources& resources, const Selection& selection,
                              const Modes& layout,
                              const std::function<void(const Box&)>& visit) const = 0;
  /// The same for the whole array, where the data set it is compared with has a say.
  virtual void for_each_panel(const Resources& resources, const DatasetInfo& compared,
                              const std::function<void(const Box&)>& visit) const = 0;
};

/// A block of `values` in host memory, dense in `layout`, until `buffer` is used again.
inline Staged<double> expand_to_host(Device<double>& device, const Expander<double>& values,
                                     const Box& box, const Modes& layout, Tensor<double>& buffer) {
  const Tensor<double> panel = device.reuse(buffer, "pintuck::panel", box.extents, layout);
  values(box.offsets, panel);
  return {device, panel, Staged<double>::needed};
}

/// The values of an archive, as the input of another compression.
OpenInput decompressed(const Resources& resources, const Contents& contents);

/// One pass over a data set, with the panels dealt out to the ranks. With a promise, it also looks
/// at each entry, and says what contradicts the archive's word.
Verdict compare_with(const Resources& resources, const Contents& contents, Dataset& dataset,
                     const Description* promised = nullptr);
ComparedSlice compare_the_middle(const Resources& resources, const Contents& contents,
                                 Dataset& dataset);

/// Gives the panels of a selection to each rank's sink, or if `through_the_root` to that one's.
void write_out(const Resources& resources, const Contents& contents, const Selection& selection,
               const Modes& layout, Sink* sink, bool through_the_root = true);

}  // namespace pintuck::detail
