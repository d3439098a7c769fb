#include "pintuck/archive/contents.hpp"

#include "pintuck/accuracy/residual.hpp"
#include "pintuck/accuracy/weighed.hpp"
#include "pintuck/codec/check.hpp"
#include "pintuck/codec/plan.hpp"
#include "pintuck/core/approximation.hpp"
#include "pintuck/core/staged.hpp"
#include "pintuck/core/target.hpp"
#include "pintuck/formats/file_source.hpp"
#include "pintuck/kernels/host_block.hpp"

namespace pintuck::detail {
namespace {

/// A data set, read in the panels that suit an archive, by each rank in turn.
class PanelSource final : public Source<double> {
 public:
  PanelSource(const Resources& resources, const Contents& contents, Source<double>& file,
              const DatasetInfo& info)
      : Source(file.device(), file.traits(), &resources.peers()),
        resources_(resources),
        contents_(contents),
        file_(file),
        info_(info) {}

 private:
  void visit_blocks(const Box& region, const Modes& whole, const Visitor& visit) override {
    Index turn = 0;
    contents_.for_each_panel(resources_, info_, [&](const Box& box) {
      if (turn++ % peers().size() == peers().rank())
        file_.sweep(intersect(box, region), whole, visit);
    });
  }

  const Resources& resources_;
  const Contents& contents_;
  Source<double>& file_;
  const DatasetInfo& info_;
};

/// The least box that holds this rank's panels, of those that `for_each` deals out in turn.
template <class ForEach>
Box own_region(const Peers& peers, int order, const ForEach& for_each) {
  Box region = hull_of({}, order);
  Index turn = 0;
  for_each([&](const Box& box) {
    if (turn++ % peers.size() == peers.rank()) region = hull_of({region, box}, order);
  });
  return region;
}

class DecompressedDataset final : public Dataset {
 public:
  DecompressedDataset(const Resources& resources, const Contents& contents)
      : device_(resources.device()),
        values_(contents.values(resources, parse_selection("", contents.about().shape))) {
    info_.shape = contents.about().shape;
    info_.layout = last_fastest(count(info_.shape));
    info_.type = contents.provenance().type.as_it_comes_back();
    contents.advise_reading(info_);
  }

  void read(const Box& box, double* out) override {
    std::copy_n(expand_to_host(device_, values_, box, info_.layout, buffer_).data(), box.size(),
                out);
  }

 private:
  Device<double>& device_;
  Expander<double> values_;
  Tensor<double> buffer_;
};

/// What the entries that were compared must keep. Other targets are judged by the reported error.
Coding promise_in(const Description& description, const ValueType& type) {
  Coding promised{description.target.value_or(Ranks()), description.options};
  if (!description.scaling.empty() || !description.weights.empty())
    promised.target.tolerance.reset();
  if (promised.target.bounds_the_error())
    promised.target = codec::target_for_reals(type, promised.target);
  return promised;
}

std::string broken_promise(const Contents& contents, const Coding& promised,
                           const codec::Differences& found, double relative_error) {
  const ErrorFigure& error = contents.about().error;
  // The archive's own range leaves out the fills that it has found.
  Statistics reference = found.original;
  const double half_range = error.record().half_range.value_or(HUGE_VAL);
  if (promised.target.psnr && half_range < reference.half_range())
    reference = {reference.valid, -half_range, half_range};
  const double claim = error.claim(contents.provenance().tolerance);
  if (found.changed_holes == 0 && !(relative_error <= claim))
    return text("the error is ", relative_error, ", but the archive claims at most ", claim);
  return found.broken_promise(error.record().known ? promised : Coding(), reference);
}

/// About the size of the largest values, in the data's own units.
double magnitude_of(const Contents& contents) {
  const std::optional<Scaling>& scaling = contents.provenance().scaling;
  if (!scaling) return contents.about().error.norm();
  double largest = 0;
  for (const auto* values : {&scaling->scale, &scaling->shift}) {
    for (const double value : *values) largest = std::max(largest, std::abs(value));
  }
  return largest;
}

}  // namespace

OpenInput decompressed(const Resources& resources, const Contents& contents) {
  return {std::make_unique<DecompressedDataset>(resources, contents),
          {contents.path},
          false,
          &contents};
}

Verdict compare_with(const Resources& resources, const Contents& contents, Dataset& dataset,
                     const Description* promised) {
  const Extents& shape = contents.about().shape;
  if (dataset.info().shape != shape)
    fail("the archive has the shape ", shape_text(shape), ", but the input has ",
         shape_text(dataset.info().shape));
  FileSource file(resources.device(), dataset, Box::whole(shape),
                  resources.tile_entries(contents.numbers_read_per_panel()));
  PanelSource source(resources, contents, file, dataset.info());
  const Box region = own_region(resources.peers(), count(shape), [&](const auto& visit) {
    contents.for_each_panel(resources, dataset.info(), visit);
  });
  ResidualPass<double> pass{contents.values_within(resources, parse_selection("", shape), region),
                            0, scale_for<double>(magnitude_of(contents))};
  const std::optional<Scaling>& scaling = contents.provenance().scaling;
  Weights roots = contents.about().domain.roots;
  if (scaling || !roots.empty()) {
    // Only the ratio of two norms is wanted, so they are kept in range.
    const double unit = bring_near_one(roots);
    const auto weighted =
        std::find_if(roots.begin(), roots.end(), [](const auto& list) { return !list.empty(); });
    if (!scaling) {
      pass.scale *= unit;
      for (double& root : *weighted) root *= pass.scale;
    }
    pass.other_units = counted_units(resources.device(), scaling, roots);
  }
  codec::Differences mine;
  Coding coding;
  if (promised != nullptr) {
    coding = promise_in(*promised, contents.provenance().type);
    pass.watch = [&](const Tensor<double>& x, const Tensor<double>& y) {
      Device<double>& device = resources.device();
      Staged<double> before(device,
                            x.dense(y.layout()) ? x : device.clone("pintuck::panel", x, y.layout()),
                            Staged<double>::needed);
      mine.add(coding, before.data(), Staged<double>(device, y, Staged<double>::needed).data(),
               x.size());
    };
  }
  const auto [plain, scaled] = pass.run(source);
  if (std::isinf(plain.max_distance)) refuse_infinity(source);
  const auto relative = [](const Comparison& sums) {
    return ErrorFigure().measured(sums.squared_distance, sums.squared_norm, 0).highest();
  };
  Verdict verdict;
  verdict.relative_error = relative(scaled);
  verdict.in_original_units = relative(plain);
  verdict.max_abs_error = plain.max_distance;
  const Index valid = std::max<Index>(product(shape) - contents.provenance().missing, 1);
  verdict.rmse = std::sqrt(plain.squared_distance / static_cast<double>(valid)) / pass.scale;
  verdict.mask_mismatches = plain.nan_only_in_x + plain.nan_only_in_y;
  if (promised == nullptr) return verdict;
  codec::Differences found;
  for (const codec::Differences& part : resources.peers().from_all(mine)) found.merge(part);
  verdict.bias = found.errors.bias;
  verdict.outside_the_bound = coding.target.rel_error ? found.outside : 0;
  verdict.moved_kept = found.moved_kept;
  verdict.failure = broken_promise(contents, coding, found, verdict.relative_error);
  return verdict;
}

ComparedSlice compare_the_middle(const Resources& resources, const Contents& contents,
                                 Dataset& dataset) {
  constexpr Index longest_side = 1024;
  const Extents& shape = contents.about().shape;
  check_same_shape(shape, dataset.info().shape);
  Modes longest = last_fastest(count(shape));
  std::stable_sort(longest.begin(), longest.end(),
                   [&](int a, int b) { return shape[a] > shape[b]; });
  longest.resize(std::min(count(shape), 2));
  Box box = Box::whole(shape);
  Selection selection;
  ComparedSlice slice;
  for (int k = 0; k < count(shape); ++k) {
    box.extents[k] = contains(longest, k) ? std::min(shape[k], longest_side) : 1;
    const Index first = box.offsets[k] = (shape[k] - box.extents[k] + 1) / 2;
    selection.push_back({first, 1, box.extents[k]});
    slice.where +=
        text(k > 0 ? "," : "",
             contains(longest, k) ? text(first, ":", first + box.extents[k]) : text(first));
  }
  slice.columns = box.extents[*std::max_element(longest.begin(), longest.end())];
  slice.rows = box.size() / slice.columns;
  const Modes layout = last_fastest(count(shape));
  std::vector<double> values(box.size());
  dataset.read(box, values.data());
  slice.original.resize(box.size());
  for_each_pair(box.extents, dense_strides(box.extents, dataset.info().layout),
                dense_strides(box.extents, layout),
                [&](Index from, Index to) { slice.original[to] = values[from]; });
  Tensor<double> buffer;
  Staged<double> result = expand_to_host(resources.device(), contents.values(resources, selection),
                                         Box::whole(box.extents), layout, buffer);
  slice.result.assign(result.data(), result.data() + box.size());
  return slice;
}

void write_out(const Resources& resources, const Contents& contents, const Selection& selection,
               const Modes& layout, Sink* sink, bool through_the_root) {
  Device<double>& device = resources.device();
  Peers& peers = resources.peers();
  const Expander<double> values = contents.values_within(
      resources, selection, own_region(peers, count(selection), [&](const auto& visit) {
        contents.for_each_panel(resources, selection, layout, visit);
      }));
  // The ranks take the panels in turn. After each round they are written.
  std::vector<Box> round;
  std::vector<double> received;
  Tensor<double> buffer;
  const auto finish_round = [&] {
    std::optional<Staged<double>> mine;
    if (peers.rank() < count(round))
      mine = expand_to_host(device, values, round[peers.rank()], layout, buffer);
    for (int rank = 0; rank < count(round); ++rank) {
      resources.progress("writing", round[rank].size(), product(lengths_of(selection)));
      if (!through_the_root) {
        if (rank == peers.rank()) sink->write(round[rank], mine->data());
        continue;
      }
      const Index bytes = round[rank].size() * Index{sizeof(double)};
      std::vector<Peers::Message> sends;
      std::vector<Peers::Message> receives;
      if (rank > 0 && resources.is_root()) {
        received.resize(round[rank].size());
        receives.push_back({rank, received.data(), bytes});
      }
      if (rank > 0 && rank == peers.rank()) sends.push_back({0, mine->data(), bytes});
      peers.exchange(sends, receives);
      if (sink != nullptr) sink->write(round[rank], rank == 0 ? mine->data() : received.data());
    }
    if (!through_the_root) sink->hand_over();
    round.clear();
  };
  contents.for_each_panel(resources, selection, layout, [&](const Box& box) {
    round.push_back(box);
    if (count(round) == peers.size()) finish_round();
  });
  finish_round();
  if (sink != nullptr) sink->close();
}

}  // namespace pintuck::detail
