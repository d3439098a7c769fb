#pragma once

#include "pintuck/io/dataset.hpp"
#include "pintuck/source/peers.hpp"

namespace pintuck::detail {

/// Of the valid entries of one slice. Long doubles have room for the squares of any double.
struct Statistics {
  Index valid = 0;
  double low = HUGE_VAL;
  double high = -HUGE_VAL;
  long double mean = 0;
  long double squared_deviations = 0;

  long double squared_norm() const { return squared_deviations + valid * mean * mean; }
  void merge(const Statistics& other);
};

/// One pass, each rank over its own part: the statistics of each slice along `mode`, or of the
/// whole array if that is negative. Throws, naming the first index, if an entry is infinite.
std::vector<Statistics> survey(Dataset& dataset, Peers& peers, int mode, Index tile_entries);

/// The data x of slice i along `mode` is y scale[i] - shift[i], where y is what was compressed.
struct Scaling {
  std::string kind;
  int mode = 0;
  std::vector<double> scale;
  std::vector<double> shift;

  /// `kind` is max, minmax or standard. A slice whose scale would be at most `least` keeps its
  /// size.
  static Scaling fitted(const std::string& kind, int mode, const std::vector<Statistics>& slices,
                        double least);
  /// How much larger the data is than y, counted in the units of y. Rounding x costs that much
  /// more.
  double amplification(const std::vector<Statistics>& slices) const;
};

/// Reads y. Both arguments must outlive the result.
DatasetHandle scaled(Dataset& dataset, const Scaling& scaling);

}  // namespace pintuck::detail
