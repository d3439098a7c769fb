// Blocks without loss. They also stand in where a target is so tight that losing saves nothing.

#include "pintuck/codec/block/indices.hpp"
#include "pintuck/codec/tuning.hpp"

namespace pintuck::detail::codec {
namespace {

using coding::ValueQuantiser;

void sort_distinct(std::vector<double>& values) {
  std::sort(values.begin(), values.end());
  values.erase(std::unique(values.begin(), values.end()), values.end());
}

/// In all that a sample was drawn from, by Chao's estimate from the values seen once and twice.
double likely_distinct(std::vector<double> sample) {
  std::sort(sample.begin(), sample.end());
  double seen = 0, once = 0, twice = 0;
  for (auto first = sample.begin(); first != sample.end(); ++seen) {
    const auto end = std::upper_bound(first, sample.end(), *first);
    once += end - first == 1 ? 1 : 0;
    twice += end - first == 2 ? 1 : 0;
    first = end;
  }
  return seen + once * (once - 1) / (2 * twice + 2);
}

template <class T>
class ExactSearch {
 public:
  ExactSearch(Workspace<T>& work, const Block<T>& block, const Goal& goal,
              const NeighbourSample<T>& sample, const std::optional<CodedBlock>& rival)
      : work_(work),
        block_(block),
        goal_(goal),
        sample_(sample),
        to_beat_(bytes_for_values(block, rival)) {}

  std::optional<CodedBlock> run() {
    const Precision& precision = goal_.precision;
    std::vector<ValueQuantiser> quantisers{{ValueQuantiser::uniform, 0, 1, block_.finish},
                                           {ValueQuantiser::halves},
                                           {ValueQuantiser::floats}};
    if (std::is_same_v<T, double>) quantisers.push_back({ValueQuantiser::doubles});
    if (precision.step != 0)
      quantisers.insert(quantisers.begin(), {ValueQuantiser::uniform, precision.origin,
                                             std::abs(precision.step), block_.finish});
    for (const ValueQuantiser& quantiser : quantisers) {
      if (holds_the_sample(quantiser) && is_settled_by({quantiser})) break;
    }
    try_a_table();
    return best_;
  }

 private:
  bool holds_the_sample(const ValueQuantiser& quantiser) const {
    return std::all_of(sample_.entries().begin(), sample_.entries().end(), [&](T value) {
      return static_cast<T>(quantiser.value(quantiser.index<coding::Integer<T>>(value))) == value;
    });
  }
  double bytes_at(double bits) const { return bits / 8 * static_cast<double>(block_.valid.valid); }
  void offer(CodedBlock coded) {
    keep_smaller(best_, std::move(coded));
    to_beat_ = std::min(to_beat_, bytes_for_values(block_, best_));
  }

  /// Of the values in the sample, and then of those that it has missed.
  void try_a_table() {
    constexpr std::size_t first_look = 2 * tuning::longest_table;
    constexpr int most_rounds = 3;
    const std::vector<T>& entries = sample_.entries();
    std::vector<double> table(entries.begin(),
                              entries.begin() + std::min(first_look, entries.size()));
    const std::size_t seen = table.size();
    sort_distinct(table);
    if (3 * table.size() > seen) return;
    table.assign(entries.begin(), entries.end());
    if (likely_distinct(table) > tuning::longest_table) return;
    table.insert(table.end(), {block_.valid.low, block_.valid.high});
    for (int round = 0; round < most_rounds; ++round) {
      // A table cannot be written with the sign of a zero, so such an entry must show as changed.
      for (double& value : table) value += 0.0;
      sort_distinct(table);
      // Values that fill most of their grid are as well off on that.
      const double step = goal_.precision.step != 0 ? std::abs(goal_.precision.step) : 1;
      if (count(table) > tuning::longest_table ||
          (best_ && is_on_a_grid_ && block_.valid.half_range() / step < count(table)) ||
          is_settled_by(Levels<T>::of_table(work_, table)))
        return;
      table.insert(table.end(), missed_.begin(), missed_.end());
    }
  }

  bool holds_all(const Indices<T>& indices) {
    missed_ = indices.examples;
    return indices.changed == 0;
  }

  /// False if the quantiser turns out to change a value.
  bool is_settled_by(const Levels<T>& levels) {
    const ValueQuantiser& quantiser = levels.quantiser;
    const bool is_table = quantiser.kind == ValueQuantiser::table;
    const bool is_float = !is_table && quantiser.kind != ValueQuantiser::uniform;
    const coding::Packing packing = packing_for(levels);
    const auto packed_bytes = static_cast<double>(block_.x.size() * packing.width);
    // Every bit of a float costs far more than any lossy form, unless that is nearly as large.
    if (is_float && !of(goal_.effort()).tries_every_form && to_beat_ < packed_bytes / 4)
      return true;
    // A table that has lacked values mostly lacks more, and that shows sooner than a fit is made.
    std::optional<Indices<T>> indices;
    if (!missed_.empty() && !holds_all(indices.emplace(work_, block_.x, quantiser, block_.scale)))
      return false;
    const Fit fit = sample_.fit(levels.on_host());
    const bool by_lanes =
        has_short_indices(block_, quantiser) && fit.bits < tuning::most_bits_for_lanes;
    const bool within_reach =
        bytes_at(fit.bits) < (is_table ? 4 : tuning::doubt_in_a_prediction) * to_beat_;
    std::optional<Lorenzo> lorenzo;
    if (tries_lorenzo_for_exact_values({block_.x.size(), by_lanes, fit.bits, fit.flat_share},
                                       is_table, within_reach, goal_.effort())) {
      const Tiles<T> tiles(work_, block_.x);
      lorenzo =
          choose_lorenzo(work_, tiles, Indices<T>(work_, tiles.x, quantiser, block_.scale).integers,
                         false, to_beat_);
    }
    const auto lorenzo_may_win = [&] {
      return lorenzo && lorenzo->bytes <= tuning::doubt_in_tiles * to_beat_;
    };
    if (!(by_lanes && within_reach) && !lorenzo_may_win() && packed_bytes >= to_beat_) return true;

    const Statistics& valid = block_.valid;
    const bool in_vectors =
        quantiser.kind == ValueQuantiser::uniform && by_lanes && !(lorenzo && block_.has_holes()) &&
        (!goal_.precision.has_negative_zeros || valid.low > 0 || valid.high < 0);
    if (!indices &&
        !holds_all(indices.emplace(work_, block_.x, quantiser, block_.scale, in_vectors)))
      return false;
    is_on_a_grid_ = quantiser.kind == ValueQuantiser::uniform;
    if (by_lanes && within_reach)
      offer(in_predicted_form(work_, block_, levels, *indices, sample_.grid(), fit.predictor(),
                              !lorenzo));
    if (lorenzo && lorenzo_may_win())
      offer(in_lorenzo_form(work_, block_, levels, *indices, *lorenzo));
    if (packed_bytes < to_beat_ + static_cast<double>(block_.mask.size()))
      offer(packed(levels, packing));
    return true;
  }

  coding::Packing packing_for(const Levels<T>& levels) const {
    const auto index = [&](double x) {
      return static_cast<std::uint64_t>(levels.on_host().template index<coding::Integer<T>>(x));
    };
    const Statistics& valid = block_.valid;
    const std::uint64_t least = index(valid.low == 0 ? -0.0 : valid.low);
    coding::Packing packing{levels.quantiser, least, 1, block_.has_holes()};
    while (packing.width < 8 &&
           index(valid.high) - least + (packing.has_holes ? 1 : 0) > packing.hole())
      ++packing.width;
    return packing;
  }

  CodedBlock packed(const Levels<T>& levels, const coding::Packing& packing) const {
    Writer out = block_.start(Form::packed);
    levels.write(out);
    out.signed_number(static_cast<Index>(packing.least));
    out.number(packing.width);
    const Index start = out.size();
    const Index size = block_.x.size() * packing.width;
    const Tensor<T> bytes = work_.take_bytes(size);
    work_.run(coding::Pack<T>{values_of(block_.x), address_as<std::uint8_t>(bytes), block_.x.size(),
                              packing});
    out.bytes.resize(start + size);
    work_.download(bytes, size, out.bytes.data() + start);
    return block_.result(std::move(out), {});
  }

  Workspace<T>& work_;
  const Block<T>& block_;
  const Goal& goal_;
  const NeighbourSample<T>& sample_;
  double to_beat_;
  std::optional<CodedBlock> best_;
  bool is_on_a_grid_ = false;
  std::vector<double> missed_;
};

}  // namespace

template <class T>
std::optional<CodedBlock> encode_exactly(Workspace<T>& work, const Block<T>& block,
                                         const Goal& goal, const NeighbourSample<T>& sample,
                                         const std::optional<CodedBlock>& rival) {
  const Phase phase(work, "pintuck::try_exact");
  return ExactSearch<T>(work, block, goal, sample, rival).run();
}

template <class T>
void decode_packed(Workspace<T>& work, bool has_holes, Reader& in, const Tensor<T>& out) {
  const auto levels = Levels<T>::read(work, std::is_same_v<T, float>, in);
  const coding::Packing packing{levels.quantiser, static_cast<std::uint64_t>(in.signed_number()),
                                static_cast<int>(in.number(1, 8, "the width of a packed value")),
                                has_holes};
  const Index size = out.size() * packing.width;
  const Tensor<T> bytes = work.upload(in.take(size), size);
  work.run(coding::Unpack<T>{address_as<std::uint8_t>(bytes), values_of(out), out.size(), packing});
}

#define PINTUCK_INSTANTIATE(T)                                                                   \
  template std::optional<CodedBlock> encode_exactly(Workspace<T>&, const Block<T>&, const Goal&, \
                                                    const NeighbourSample<T>&,                   \
                                                    const std::optional<CodedBlock>&);           \
  template void decode_packed(Workspace<T>&, bool, Reader&, const Tensor<T>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::codec
