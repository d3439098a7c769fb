#include "pintuck/archive/contents.hpp"

#include "pintuck/accuracy/guard.hpp"
#include "pintuck/accuracy/residual.hpp"
#include "pintuck/core/approximation.hpp"
#include "pintuck/core/staged.hpp"
#include "pintuck/core/target.hpp"
#include "pintuck/formats/file_source.hpp"
#include "pintuck/kernels/coding/pointwise.hpp"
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

class DecompressedDataset final : public Dataset {
 public:
  DecompressedDataset(const Resources& resources, const Contents& contents)
      : device_(resources.device()),
        values_(contents.values(resources, parse_selection("", contents.about().shape))) {
    info_.shape = contents.about().shape;
    info_.layout = last_fastest(count(info_.shape));
    info_.fits_float = contents.provenance().float32_values;
    info_.type = {'f', info_.fits_float ? 4 : 8};
    info_.value_type = contents.provenance().value_type;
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

struct EntryChecks {
  double sum = 0;
  Index outside = 0;
  Index moved = 0;

  void add(const Description& promised, const double* x, const double* y, Index n, double scale) {
    const Target target = promised.target.value_or(Ranks());
    const double relative = target.rel_error.value_or(HUGE_VAL);
    const double absolute = target.max_error.value_or(0);
    for (Index i = 0; i < n; ++i) {
      const double error = y[i] * scale - x[i] * scale;
      sum += std::isnan(error) ? 0 : error;
      outside += coding::misses_both(x[i], y[i], absolute, relative) ? 1 : 0;
    }
    for (const double kept : promised.options.keep) {
      for (Index i = 0; i < n; ++i) moved += x[i] == kept && y[i] != kept ? 1 : 0;
    }
  }
};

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

std::string broken_promise(const Contents& contents, const Description& description,
                           const Verdict& verdict) {
  const std::optional<Target>& target = description.target;
  if (verdict.mask_mismatches > 0)
    return text(verdict.mask_mismatches,
                " entries are missing in only one of the archive and the input");
  const ErrorFigure& error = contents.about().error;
  if (!error.record().known) return "";
  const auto beyond = [](const char* what, double found, double claim) {
    return found <= claim
               ? ""
               : text("the ", what, " is ", found, ", but the archive claims at most ", claim);
  };
  std::string failure =
      beyond("error", verdict.relative_error, error.claim(contents.provenance().tolerance));
  if (failure.empty() && verdict.moved_kept > 0)
    return text(verdict.moved_kept, " entries of a kept value have changed");
  if (!failure.empty() || !target || target->tolerance || target->ratio) return failure;
  if (target->rel_error)
    return verdict.outside_the_bound == 0
               ? ""
               : text(verdict.outside_the_bound, " entries are off by more than ",
                      in_words(*target));
  if (target->max_error) return beyond("largest error", verdict.max_abs_error, *target->max_error);
  return beyond(
      "RMSE", verdict.rmse,
      ErrorFigure::allowed_rmse(*target, 0, error.record().half_range.value_or(HUGE_VAL)));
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
  ResidualPass<double> pass{contents.values(resources, parse_selection("", shape)), 0,
                            scale_for<double>(magnitude_of(contents))};
  if (const std::optional<Scaling>& scaling = contents.provenance().scaling) {
    pass.other_units = [&](const Box& box, const Tensor<double>& panel) {
      scaling->apply(resources.device(), box, panel);
    };
  }
  EntryChecks checks;
  if (promised != nullptr) {
    pass.watch = [&](const Tensor<double>& x, const Tensor<double>& y) {
      Device<double>& device = resources.device();
      Staged<double> before(device,
                            x.dense(y.layout()) ? x : device.clone("pintuck::panel", x, y.layout()),
                            Staged<double>::needed);
      checks.add(*promised, before.data(), Staged<double>(device, y, Staged<double>::needed).data(),
                 x.size(), pass.scale);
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
  for (const EntryChecks& part : resources.peers().from_all(checks)) {
    verdict.bias += part.sum / static_cast<double>(valid) / pass.scale;
    verdict.outside_the_bound += part.outside;
    verdict.moved_kept += part.moved;
  }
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
  const Expander<double> values = contents.values(resources, selection);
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
