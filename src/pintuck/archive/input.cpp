#include "pintuck/archive/input.hpp"

#include <filesystem>

#include "pintuck/core/stopwatch.hpp"
#include "pintuck/core/target.hpp"
#include "pintuck/formats/file_source.hpp"
#include "pintuck/formats/text.hpp"
#include "pintuck/formats/tuckermpi/parameter_file.hpp"
#include "pintuck/kernels/host_block.hpp"
#include "pintuck/source/distributed_source.hpp"
#include "pintuck/source/memory_source.hpp"
#include "pintuck/source/widened_source.hpp"

namespace pintuck {
namespace detail {
namespace {

/// A comma separates names, unless the file has a variable of the whole name.
std::vector<std::string> variable_names(const std::vector<std::string>& given,
                                        const std::string& path) {
  std::vector<std::string> names;
  for (const std::string& text : given) {
    std::vector<std::string> parts = split(text, ',');
    try {
      if (parts.size() > 1 && open_dataset(path, text)) parts = {text};
    } catch (const Error&) {
      for (std::string& part : parts) part = trimmed(part);
    }
    names.insert(names.end(), parts.begin(), parts.end());
  }
  return names;
}

DatasetHandle open_variables(const std::string& path, const std::vector<std::string>& names,
                             const std::string& usual) {
  if (names.empty()) {
    try {
      return open_dataset(path, usual);
    } catch (const Error&) {
      return open_dataset(path, "");
    }
  }
  if (names.size() == 1) return open_dataset(path, names[0]);
  std::vector<StackMember> members;
  members.reserve(names.size());
  for (const std::string& name : names)
    members.push_back({name, [=] { return open_dataset(path, name); }});
  return stack(std::move(members), false, "variable");
}

DatasetHandle open_list(const std::string& list, RawFormat format,
                        std::vector<std::string>& files) {
  files.push_back(list);
  const std::vector<std::string> paths = read_input_list(list);
  if (paths.size() > 1) {
    if (count(paths) != format.shape.back()) {
      fail("'", list, "' names ", paths.size(), " files; it must name 1, or one for each of the ",
           format.shape.back(), " indices of the last mode");
    }
    format.shape.pop_back();
  }
  std::vector<StackMember> members;
  for (const std::string& listed : paths) {
    const std::string path = files.emplace_back(located(listed, list));
    // The first file fixes the precision, so that a file of half the size is an error.
    if (!format.type) format.type = open_raw(path, format)->info().type.stored;
    members.push_back({path, [=] { return open_raw(path, format); }});
  }
  return members.size() == 1 ? members[0].open() : stack(std::move(members), true, "file");
}

DatasetHandle open_paths(const InputFiles& input, RawFormat format) {
  format.type = format.type.value_or(ScalarType{});
  const std::vector<std::string> names = variable_names(input.variables, input.paths[0]);
  std::vector<StackMember> members;
  for (const std::string& path : input.paths) {
    members.push_back({std::filesystem::path(path).filename(), [=, usual = input.usual_variable] {
                         return format.shape.empty() ? open_variables(path, names, usual)
                                                     : open_raw(path, format);
                       }});
  }
  if (members.size() == 1) return members[0].open();
  if (input.join && names.size() > 1) reject("files can be joined for one variable at a time");
  return input.join ? join_along_first_mode(std::move(members))
                    : stack(std::move(members), false, "file");
}

OpenInput open_input(const InputFiles& input) {
  const bool listed = !input.list.empty();
  if (input.paths.empty() != listed) reject("an input needs either paths or a list of them");
  OpenInput open{{}, input.paths, listed || !input.raw_shape.empty()};
  if (open.is_raw) check_shape(input.raw_shape);
  if (open.is_raw && !input.variables.empty())
    reject("raw binary has no variables, so --var does not apply");
  if (!open.is_raw &&
      (!input.raw_type.empty() || input.raw_order != RawOrder::usual || input.raw_offset != 0))
    reject("--dtype, --order and --offset describe raw binary, which also needs --shape");
  if (input.raw_offset < 0) reject("the offset must be 0 or more, got ", input.raw_offset);
  RawFormat format{
      input.raw_shape,
      {},
      input.raw_order == RawOrder::usual ? listed : input.raw_order == RawOrder::first_fastest,
      input.raw_offset,
      true};
  if (!input.raw_type.empty()) format.type = ScalarType::parse(input.raw_type);
  open.dataset =
      with_missing(listed ? open_list(input.list, format, open.files) : open_paths(input, format),
                   input.missing);
  if (input.keep_type) open.dataset = with_its_type_kept(std::move(open.dataset));
  return open;
}

/// A block in memory: the file itself if it can be mapped, and else a copy.
template <class T>
Tensor<T> held(const Resources& resources, Device<T>& device, Dataset& dataset, const Box& block,
               bool may_map) {
  const DatasetInfo& info = dataset.info();
  if (may_map && device.traits().host_memory && block.extents == info.shape) {
    if (const std::shared_ptr<void> values = dataset.map(sizeof(T)))
      return {DevicePointer<T>(static_cast<T*>(values.get())), info.shape,
              dense_strides(info.shape, info.layout), values};
  }
  // Tiles on their way into memory are best kept in the cache, unless chunks are larger.
  const Index cached = std::max<Index>(1 << 18, saturating_product(info.chunk));
  return FileSource<T>(device, dataset, block, std::min(cached, resources.tile_entries()))
      .fetch(Box::whole(block.extents), 0);
}

class DatasetOfAReader final : public Dataset {
 public:
  DatasetOfAReader(const Extents& shape, Input::Reader read, const Extents& chunk)
      : read_(std::move(read)) {
    check_shape(shape);
    info_.shape = shape;
    info_.layout = last_fastest(count(shape));
    if (!chunk.empty())
      check_shape(info_.chunk = one_for_each(chunk, count(shape), "extents of a chunk", "modes"));
    info_.type = ValueType::of({'f', sizeof(double)});
    info_.stored_bytes = saturating_product({product(shape), sizeof(double)});
  }
  void read(const Box& box, double* out) override { read_(box.offsets, box.extents, out); }

 private:
  Input::Reader read_;
};

}  // namespace

std::string as_missing(const Extremes::Outliers& outliers, bool as_float) {
  std::string flags;
  for (const double value : outliers.values)
    flags += " --missing " + shortest_text(value, as_float);
  return flags;
}

MeteredDataset::MeteredDataset(const Resources& resources, Dataset& dataset)
    : resources_(resources),
      dataset_(dataset),
      entries_in_a_pass_(block_of_rank(dataset.info(), 0, resources.peers().size()).size()),
      slices_(dataset.info().shape) {
  info_ = dataset.info();
  resources.peers().require_same("an input of shape " + shape_text(info_.shape));
  const Index chunk = saturating_product(info_.chunk);
  if (info_.chunk.empty() || chunk <= resources.tile_entries()) return;
  // Tiles go chunk by chunk where they can, but some must cross several.
  dataset.keep_chunks(
      std::max<Index>(resources.settings().memory / 4 / info_.type.width() / chunk, 1));
}

template <class T>
void MeteredDataset::read_block(const Box& box, T* out) {
  std::unique_lock lock(mutex_, std::defer_lock);
  if (!info_.reads_concurrently) lock.lock();
  const Stopwatch clock{};
  if constexpr (std::is_same_v<T, float>) {
    dataset_.read_floats(box, out);
  } else {
    dataset_.read(box, out);
  }
  if (!lock.owns_lock()) lock.lock();
  seconds_ += clock.seconds();
  slices_.add(box, info_.layout, out);
  resources_.progress("reading", box.size(), entries_in_a_pass_);
}

template void MeteredDataset::read_block(const Box&, float*);
template void MeteredDataset::read_block(const Box&, double*);

std::shared_ptr<void> MeteredDataset::map(int bytes) {
  const Stopwatch clock{};
  mapped_ = dataset_.map(bytes);
  seconds_ += clock.seconds();
  return mapped_;
}

double MeteredDataset::look_at_the_map(Index entries) {
  constexpr Index run = 4096;
  const Index all = product(info_.shape);
  double squares = 0;
  double seen = 0;
  const auto look = [&](const auto* values) {
    slices_.add(Box::whole(info_.shape), info_.layout, values);
    for (Index first = 0; first < all; first += run * std::max<Index>(all / entries, 1)) {
      const Index n = std::min(run, all - first);
      extremes_.add(values + first, n);
      for (Index i = first; i < first + n; i += 8, ++seen)
        squares += std::isnan(values[i]) ? 0 : std::pow(values[i], 2);
    }
  };
  info_.type.width() == 4 ? look(static_cast<const float*>(mapped_.get()))
                          : look(static_cast<const double*>(mapped_.get()));
  return squares / seen;
}

void MeteredDataset::warn_of_odd_values(double norm, double peak) {
  if (mapped_) {
    // A pass would cost as much as the compression. A fill that is too rare for the sample either
    // shows in the norm, or hardly loosens a tolerance.
    constexpr Index sampled = Index{1} << 21;
    constexpr double unexplained = 1.1;
    const Index all = product(info_.shape);
    const double expected = look_at_the_map(sampled) * static_cast<double>(all);
    if (!extremes_.outliers().values.empty() || !(norm * norm <= unexplained * expected))
      look_at_the_map(all);
  }
  for (const Extremes& other : resources_.peers().from_all(extremes_)) extremes_.merge(other);
  const bool large_integers =
      info_.type.stored.part().kind != 'f' && info_.type.width() == 8 &&
      std::max(extremes_.largest_magnitude(), peak) >= 0x1p53 * std::abs(info_.type.scale);
  if (large_integers || info_.type.width() > 8)
    resources_.warn(
        text("doubles cannot hold every digit of these ", info_.type.stored.name(),
             " values; they are rounded first, and the error counts from the rounded ones",
             large_integers ? "; --keep-type keeps every digit" : ""));
  const Extremes::Outliers outliers = extremes_.outliers();
  if (outliers.values.empty()) return;
  resources_.warn(far_from_the_rest(outliers, info_.type.in_floats) +
                  ", but is compressed as data; if so, give" +
                  as_missing(outliers, info_.type.in_floats));
}

OpenTensor::OpenTensor(const Resources& resources, Dataset& dataset, Reading reading) {
  const DatasetInfo& info = dataset.info();
  Peers& peers = resources.peers();
  block_ = block_of_rank(info, peers.rank(), peers.size());
  const Index entries = block_of_rank(info, 0, peers.size()).size();
  const Index held_before = resources.device().held_bytes();
  // A block that is no larger than a panel might as well be doubles.
  const Index panel = std::min(resources.tile_entries(), std::max(entries / 8, Index{1} << 22));
  if (reading == once_if_it_fits && info.type.in_floats && entries > panel &&
      resources.can_hold(entries)) {
    floats_ = held(resources, resources.float_device(), dataset, block_, true);
    local_ = std::make_unique<WidenedSource>(resources.device(), resources.float_device(), floats_,
                                             panel);
  } else if (reading != tile_by_tile && resources.can_hold(entries)) {
    copy_ = held(resources, resources.device(), dataset, block_, reading == once_if_it_fits);
    local_ = std::make_unique<MemorySource<double>>(resources.device(), copy_);
  } else {
    local_ = std::make_unique<FileSource<double>>(resources.device(), dataset, block_,
                                                  resources.tile_entries());
  }
  if (!floats_.absent() || !copy_.absent()) {
    const Index bytes =
        block_.size() * static_cast<Index>(floats_.absent() ? sizeof(double) : sizeof(float));
    set_aside_.emplace(resources.device(), bytes - (resources.device().held_bytes() - held_before));
  }
  if (peers.size() > 1)
    joined_ =
        std::make_unique<DistributedSource<double>>(peers, *local_, info.shape, block_.offsets);
}

}  // namespace detail

Input::Input(const Context& context, const InputFiles& files) {
  context.together([&] { data_ = std::make_shared<detail::OpenInput>(detail::open_input(files)); });
}

Input::Input(std::unique_ptr<detail::Dataset> dataset)
    : data_(std::make_shared<detail::OpenInput>(detail::OpenInput{std::move(dataset), {}})) {}

Input::Input(const Extents& shape, Reader read, const Extents& chunk)
    : Input(std::make_unique<detail::DatasetOfAReader>(shape, std::move(read), chunk)) {}

const Extents& Input::shape() const { return data_->dataset->info().shape; }

std::vector<double> Input::values() const {
  using namespace detail;
  std::vector<double> stored(product(shape()));
  std::vector<double> values(stored.size());
  data_->dataset->read(Box::whole(shape()), stored.data());
  for_each_pair(shape(), dense_strides(shape(), data_->dataset->info().layout),
                dense_strides(shape(), last_fastest(count(shape()))),
                [&](Index from, Index to) { values[to] = stored[from]; });
  return values;
}

}  // namespace pintuck
