#include <algorithm>

#include "pintuck/core/error.hpp"
#include "pintuck/formats/dataset.hpp"
#include "pintuck/formats/netcdf/metadata.hpp"
#include "pintuck/kernels/host_block.hpp"

namespace pintuck::detail {
namespace {

class Stack final : public Dataset {
 public:
  Stack(std::vector<StackMember> members, bool as_last_mode, const std::string& dimension)
      : members_(std::move(members)) {
    info_ = member(0).info();
    info_.metadata = comparable_metadata(info_);
    member_layout_ = info_.layout;
    std::vector<std::string> labels{members_[0].label};
    for (int i = 1; i < count(members_); ++i) {
      merge(member(i).info(), members_[i].label);
      labels.push_back(members_[i].label);
    }
    const int order = count(info_.shape);
    if (order == max_order) fail("stacking would make more than ", max_order, " modes");
    mode_ = as_last_mode ? order : 0;
    info_.shape.insert(info_.shape.begin() + mode_, count(members_));
    if (!info_.chunk.empty()) info_.chunk.insert(info_.chunk.begin() + mode_, 1);
    for (int& k : info_.layout) k += as_last_mode ? 0 : 1;
    info_.layout.push_back(mode_);
    const auto differs = [&](const Attachment& a) {
      return !has_coordinate(info_.metadata, a.name);
    };
    info_.attachments.erase(
        std::remove_if(info_.attachments.begin(), info_.attachments.end(), differs),
        info_.attachments.end());
    info_.metadata = stacked_metadata(info_.metadata, as_last_mode, dimension, labels);
  }

  void read(const Box& box, double* out) override {
    const Box part = box.select(complement({mode_}, count(info_.shape)));
    for (Index i = 0; i < box.extents[mode_]; ++i, out += part.size()) {
      Dataset& dataset = member(static_cast<int>(box.offsets[mode_] + i));
      if (dataset.info().layout == member_layout_) {
        dataset.read(part, out);
        continue;
      }
      std::vector<double> values(part.size());
      dataset.read(part, values.data());
      for_each_pair(part.extents, dense_strides(part.extents, dataset.info().layout),
                    dense_strides(part.extents, member_layout_),
                    [&](Index from, Index to) { out[to] = values[from]; });
    }
  }

  void keep_chunks(Index chunks) override {
    kept_chunks_ = chunks;
    if (open_) open_->keep_chunks(chunks);
  }

 private:
  void merge(const DatasetInfo& other, const std::string& label) {
    if (other.shape != info_.shape) {
      fail("cannot stack '", label, "', of shape ", shape_text(other.shape), ", on '",
           members_[0].label, "', of shape ", shape_text(info_.shape));
    }
    if (other.type.bytes > info_.type.bytes) info_.type = other.type;
    if (other.variable != info_.variable) info_.variable.clear();
    info_.stored_bytes += other.stored_bytes;
    info_.fits_float = info_.fits_float && other.fits_float;
    info_.range = {std::min(info_.range.low, other.range.low),
                   std::max(info_.range.high, other.range.high)};
    info_.metadata = common_metadata(info_.metadata, comparable_metadata(other));
    for (const std::string& note : other.notes) {
      if (std::find(info_.notes.begin(), info_.notes.end(), note) == info_.notes.end())
        info_.notes.push_back(note);
    }
  }

  Dataset& member(int i) {
    if (i != open_index_) {
      open_index_ = -1;
      open_.reset();
      open_ = members_[i].open();
      if (kept_chunks_ > 1) open_->keep_chunks(kept_chunks_);
      open_index_ = i;
    }
    return *open_;
  }

  std::vector<StackMember> members_;
  Modes member_layout_;
  int mode_ = 0;
  DatasetHandle open_;
  int open_index_ = -1;
  Index kept_chunks_ = 1;
};

}  // namespace

DatasetHandle stack(std::vector<StackMember> members, bool as_last_mode,
                    const std::string& dimension) {
  return std::make_unique<Stack>(std::move(members), as_last_mode, dimension);
}

}  // namespace pintuck::detail
