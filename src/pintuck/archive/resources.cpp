#include "pintuck/archive/resources.hpp"

#include <algorithm>
#include <filesystem>

#include "pintuck/codec/precedents.hpp"
#include "pintuck/codec/schedule.hpp"
#include "pintuck/core/free_memory.hpp"

namespace pintuck {
namespace detail {
namespace {

constexpr Index megabyte = 1 << 20;

}  // namespace

Resources::Resources(const Devices& devices, ContextSettings settings, std::shared_ptr<Peers> peers,
                     int ranks_on_this_machine)
    : settings_(std::move(settings)),
      peers_(peers ? std::move(peers) : std::make_shared<Peers>()),
      devices_(devices) {
  peers_->together([&] {
    const auto least_of_all = [&](Index mine) {
      const Extents all = peers_->from_all(mine);
      return *std::min_element(all.begin(), all.end());
    };
    Index& budget = settings_.memory;
    const bool is_given = budget != 0;
    // The ranks of a machine may share one GPU too.
    if (budget == 0)
      budget =
          std::min(free_memory(), devices.for_double({})->free_bytes()) / 2 / ranks_on_this_machine;
    if (budget < megabyte) reject("the memory limit must be at least 1M, got ", budget, " bytes");
    budget = least_of_all(budget);
    // A kernel holds a few slabs, and each thread a few tiles.
    constexpr Index slabs_in_the_budget = 32;
    constexpr Index tiles_in_the_budget = 128;
    Tuning tuning;
    tuning.slab_bytes = least_of_all(
        std::min(devices.for_double({})->traits().slab_bytes, budget / slabs_in_the_budget));
    tuning.tile_bytes = budget / tiles_in_the_budget;
    device_ = devices.for_double(tuning);
    const Index for_host_matrices = budget / 8;
    const Index for_the_program = std::min(budget / 8, 96 * megabyte);
    device_->limit_memory(budget - for_host_matrices - for_the_program);
    // Whatever uses both devices leaves room for that.
    float_device_ = devices.for_float(tuning);
    float_device_->limit_memory(device_->memory_limit());
    schedule_ = std::make_shared<codec::Schedule>(devices, device_->memory_limit(), is_given);
    precedents_ = std::make_shared<codec::Precedents>();
  });
}

Index Resources::tile_entries(Index stored) const {
  // Larger tiles read no faster, but each must outweigh the stored numbers that it is made from.
  constexpr Index long_read = 64 * megabyte;
  constexpr Index file_tiles_in_the_budget = 16;
  return std::min(settings_.memory / file_tiles_in_the_budget, std::max(long_read, 16 * stored)) /
         Index{sizeof(double)};
}

bool Resources::can_hold(Index entries) const {
  // Two fifths stay for the samples and the result.
  return entries <= device_->memory_limit() / Index{sizeof(double)} / 5 * 3;
}

void Resources::warn(const std::string& message) const {
  if (is_root() && settings_.warn) settings_.warn(message);
}

void Resources::progress(const char* activity, Index entries, Index entries_in_a_pass) const {
  if (is_root() && settings_.progress) settings_.progress(activity, entries, entries_in_a_pass);
}

ReservedOutput::ReservedOutput(const Resources& resources, const Output& output,
                               std::vector<std::string> inputs)
    : resources_(resources), path_(output.path) {
  inputs.insert(inputs.end(), output.further_inputs.begin(), output.further_inputs.end());
  resources.peers().together([&] {
    if (!resources.is_root()) return;
    if (path_.empty()) reject("the output has no name");
    for (const std::string& input : inputs) {
      std::error_code absent;
      if (std::filesystem::equivalent(path_, input, absent))
        fail("the output '", path_, "' is an input, and an input is never overwritten");
    }
    temporary_ = file_.emplace(path_, output.overwrite).temporary();
  });
  resources.peers().broadcast(temporary_);
  if (file_ && resources.settings().unfinished_file)
    resources.settings().unfinished_file(file_->temporary(), true);
}

ReservedOutput::~ReservedOutput() {
  if (file_ && resources_.settings().unfinished_file)
    resources_.settings().unfinished_file(file_->temporary(), false);
}

Index ReservedOutput::commit() {
  Index bytes = 0;
  if (file_) {
    bytes = File(file_->temporary(), File::reading, path_).size();
    file_->commit();
  }
  resources_.peers().broadcast(bytes);
  return bytes;
}

}  // namespace detail

Context::Context(const detail::Devices& devices, ContextSettings settings,
                 std::shared_ptr<detail::Peers> peers, int ranks_on_this_machine)
    : data_(std::make_shared<detail::Resources>(devices, std::move(settings), std::move(peers),
                                                ranks_on_this_machine)) {}

bool Context::is_root() const { return data_->is_root(); }

void Context::together(const std::function<void()>& work) const { data_->peers().together(work); }

void write_text(const Context& context, const std::string& text, const Output& output) {
  context.together([&] {
    detail::ReservedOutput reserved(detail::resources_of(context), output, {});
    if (const detail::OutputFile* file = reserved.file())
      detail::File(file->temporary(), detail::File::writing, file->path()).append(text);
    reserved.commit();
  });
}

}  // namespace pintuck
