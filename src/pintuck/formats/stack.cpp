#include <algorithm>

#include "pintuck/core/error.hpp"
#include "pintuck/formats/dataset.hpp"
#include "pintuck/formats/netcdf/metadata.hpp"
#include "pintuck/kernels/host_block.hpp"

namespace pintuck::detail {
namespace {

/// Several data sets as one, of which one is open at a time.
class Members : public Dataset {
 public:
  void keep_chunks(Index chunks) override {
    kept_chunks_ = chunks;
    if (open_) open_->keep_chunks(chunks);
  }

 protected:
  explicit Members(std::vector<StackMember> members) : members_(std::move(members)) {
    info_ = member(0).info();
    info_.reads_concurrently = false;
  }

  void merge(const DatasetInfo& other) {
    if (other.type.label() != info_.type.label())
      fail("complex and real inputs cannot be put together");
    if (other.type.stored.bytes > info_.type.stored.bytes) info_.type.stored = other.type.stored;
    if (other.type.stored.kind != info_.type.stored.kind) info_.type.stored = {};
    if (other.variable != info_.variable) info_.variable.clear();
    info_.stored_bytes += other.stored_bytes;
    info_.type.in_floats = info_.type.in_floats && other.type.in_floats;
    info_.type.range = {std::min(info_.type.range.low, other.type.range.low),
                        std::max(info_.type.range.high, other.type.range.high)};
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

  void read_member(int i, const Box& part, const Modes& layout, double* out) {
    Dataset& dataset = member(i);
    if (dataset.info().layout == layout) return dataset.read(part, out);
    std::vector<double> values(part.size());
    dataset.read(part, values.data());
    for_each_pair(part.extents, dense_strides(part.extents, dataset.info().layout),
                  dense_strides(part.extents, layout),
                  [&](Index from, Index to) { out[to] = values[from]; });
  }

  std::vector<StackMember> members_;

 private:
  DatasetHandle open_;
  int open_index_ = -1;
  Index kept_chunks_ = 1;
};

class Stack final : public Members {
 public:
  Stack(std::vector<StackMember> members, bool as_last_mode, const std::string& dimension)
      : Members(std::move(members)), member_layout_(info_.layout) {
    info_.metadata = comparable_metadata(info_);
    std::vector<std::string> labels{members_[0].label};
    for (int i = 1; i < count(members_); ++i) {
      const DatasetInfo& other = member(i).info();
      labels.push_back(members_[i].label);
      if (other.shape != info_.shape) {
        fail("cannot stack '", labels[i], "', of shape ", shape_text(other.shape), ", on '",
             labels[0], "', of shape ", shape_text(info_.shape));
      }
      merge(other);
      info_.metadata = common_metadata(info_.metadata, comparable_metadata(other));
    }
    const int order = count(info_.shape);
    if (order == max_order) fail("stacking would make more than ", max_order, " modes");
    if (as_last_mode && info_.type.is_complex())
      reject("a list of files cannot hold complex values");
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
    for (Index i = 0; i < box.extents[mode_]; ++i, out += part.size())
      read_member(static_cast<int>(box.offsets[mode_] + i), part, member_layout_, out);
  }

 private:
  Modes member_layout_;
  int mode_ = 0;
};

class Join final : public Members {
 public:
  explicit Join(std::vector<StackMember> members)
      : Members(std::move(members)), starts_{0, info_.shape[0]} {
    std::vector<std::string> metadata{comparable_metadata(info_)};
    for (int i = 1; i < count(members_); ++i) {
      const DatasetInfo& other = member(i).info();
      if (!std::equal(other.shape.begin() + 1, other.shape.end(), info_.shape.begin() + 1,
                      info_.shape.end())) {
        fail("cannot join '", members_[i].label, "', of shape ", shape_text(other.shape), ", to '",
             members_[0].label, "', of shape ", shape_text(info_.shape));
      }
      merge(other);
      metadata.push_back(comparable_metadata(other));
      starts_.push_back(starts_.back() + other.shape[0]);
    }
    info_.shape[0] = starts_.back();
    info_.layout = last_fastest(count(info_.shape));
    join_metadata(members_, metadata, info_);
  }

  void read(const Box& box, double* out) override {
    for (int i = 0; i < count(members_); ++i) {
      Box own = Box::whole(info_.shape);
      own.offsets[0] = starts_[i];
      own.extents[0] = starts_[i + 1] - starts_[i];
      const Box part = intersect(box, own).relative_to(own.offsets);
      if (part.size() > 0)
        read_member(i, part, info_.layout, std::exchange(out, out + part.size()));
    }
  }

 private:
  Extents starts_;
};

}  // namespace

DatasetHandle stack(std::vector<StackMember> members, bool as_last_mode,
                    const std::string& dimension) {
  return std::make_unique<Stack>(std::move(members), as_last_mode, dimension);
}

DatasetHandle join_along_first_mode(std::vector<StackMember> members) {
  return std::make_unique<Join>(std::move(members));
}

}  // namespace pintuck::detail
