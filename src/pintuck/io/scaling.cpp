#include "pintuck/io/scaling.hpp"

#include <algorithm>

#include "pintuck/core/error.hpp"
#include "pintuck/io/file_source.hpp"
#include "pintuck/io/host_block.hpp"

namespace pintuck::detail {
namespace {

/// Sums about the first value, so that a large mean does not cancel the variance.
class Accumulator {
 public:
  void add(double x) {
    if (seen_.valid++ == 0) pivot_ = x;
    seen_.low = std::min(seen_.low, x);
    seen_.high = std::max(seen_.high, x);
    const long double deviation = x - pivot_;
    sum_ += deviation;
    squares_ += deviation * deviation;
  }
  Statistics result() const {
    Statistics result = seen_;
    if (seen_.valid == 0) return result;
    result.mean = pivot_ + sum_ / seen_.valid;
    result.squared_deviations = std::max(0.0L, squares_ - sum_ * sum_ / seen_.valid);
    return result;
  }

 private:
  Statistics seen_;
  long double pivot_ = 0;
  long double sum_ = 0;
  long double squares_ = 0;
};

class ScaledDataset final : public Dataset {
 public:
  ScaledDataset(Dataset& dataset, const Scaling& scaling) : dataset_(dataset), scaling_(scaling) {
    info_ = dataset.info();
  }

  void read(const Box& box, double* out) override {
    dataset_.read(box, out);
    for_each_in_slices(box, info_.layout, scaling_.mode, [&](Index i, Index at) {
      out[at] = (out[at] + scaling_.shift[i]) / scaling_.scale[i];
    });
  }

 private:
  Dataset& dataset_;
  const Scaling& scaling_;
};

}  // namespace

void Statistics::merge(const Statistics& other) {
  if (other.valid == 0) return;
  const long double gap = other.mean - mean;
  const long double weight = static_cast<long double>(other.valid) / (valid + other.valid);
  squared_deviations += other.squared_deviations + gap * gap * valid * weight;
  mean += gap * weight;
  valid += other.valid;
  low = std::min(low, other.low);
  high = std::max(high, other.high);
}

std::vector<Statistics> survey(Dataset& dataset, Peers& peers, int mode, Index tile_entries) {
  const DatasetInfo& info = dataset.info();
  const Extents strides = dense_strides(info.shape, last_fastest(count(info.shape)));
  std::vector<Accumulator> sums(mode >= 0 ? info.shape[mode] : 1);
  Index first_infinite = product(info.shape);
  std::vector<double> values;
  for_each_file_tile(
      info, share_of_file(info, peers.rank(), peers.size()), {}, tile_entries, [&](const Box& box) {
        values.resize(box.size());
        dataset.read(box, values.data());
        bool infinite = false;
        for_each_in_slices(box, info.layout, mode, [&](Index i, Index at) {
          if (std::isfinite(values[at])) sums[i].add(values[at]);
          infinite = infinite || std::isinf(values[at]);
        });
        if (!infinite) return;
        Index corner = 0;
        for (int k = 0; k < count(strides); ++k) corner += box.offsets[k] * strides[k];
        for_each_pair(box.extents, strides, dense_strides(box.extents, info.layout),
                      [&](Index position, Index at) {
                        if (std::isinf(values[at]))
                          first_infinite = std::min(first_infinite, corner + position);
                      });
      });
  for (const Index position : peers.from_all(first_infinite))
    first_infinite = std::min(first_infinite, position);
  if (first_infinite < product(info.shape)) {
    fail("the entry at index ", index_text(unravel(first_infinite, info.shape)), " is Inf");
  }

  std::vector<Statistics> mine(sums.size());
  std::transform(sums.begin(), sums.end(), mine.begin(),
                 [](const Accumulator& sum) { return sum.result(); });
  std::vector<Statistics> all(mine.size() * peers.size());
  peers.all_gather(mine.data(), static_cast<Index>(mine.size() * sizeof(Statistics)), all.data());
  for (std::size_t i = mine.size(); i < all.size(); ++i) all[i % mine.size()].merge(all[i]);
  all.resize(mine.size());
  return all;
}

Scaling Scaling::fitted(const std::string& kind, int mode, const std::vector<Statistics>& slices,
                        double least) {
  Scaling scaling{kind, mode, {}, {}};
  for (const Statistics& slice : slices) {
    double scale = std::max(-slice.low, slice.high);
    double shift = 0;
    if (kind == "minmax") {
      scale = slice.high - slice.low;
      shift = -slice.low;
    } else if (kind == "standard") {
      scale = static_cast<double>(std::sqrt(slice.squared_deviations / slice.valid));
      shift = -static_cast<double>(slice.mean);
    }
    if (slice.valid > 0 && std::isinf(scale))
      fail("the range of slice ", scaling.scale.size(), " overflows; use --scale max");
    scaling.scale.push_back(slice.valid > 0 && scale > least ? scale : 1);
    scaling.shift.push_back(slice.valid > 0 ? shift : 0);
  }
  return scaling;
}

double Scaling::amplification(const std::vector<Statistics>& slices) const {
  long double data = 0;
  long double compressed = 0;
  for (std::size_t i = 0; i < slices.size(); ++i) {
    Statistics shifted = slices[i];
    shifted.mean += shift[i];
    const long double weight = 1 / (static_cast<long double>(scale[i]) * scale[i]);
    compressed += shifted.squared_norm() * weight;
    data += slices[i].squared_norm() * weight;
  }
  return compressed > 0 ? std::max(1.0, static_cast<double>(std::sqrt(data / compressed))) : 1;
}

DatasetHandle scaled(Dataset& dataset, const Scaling& scaling) {
  return std::make_unique<ScaledDataset>(dataset, scaling);
}

}  // namespace pintuck::detail
