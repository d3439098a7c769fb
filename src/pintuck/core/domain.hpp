#pragma once

#include <memory>

#include "pintuck/core/shape.hpp"

namespace pintuck {

/// One list for each mode. An empty list gives that mode no weights.
using Weights = std::vector<std::vector<double>>;

/// Which entries of a tensor are missing. Copies share their bits, which never change.
class Mask {
 public:
  /// No entry is missing.
  Mask() = default;
  /// `missing` counts with the last index fastest. A mode of length 1 stands for one of any length.
  Mask(Extents shape, std::vector<bool> missing);

  bool empty() const { return !missing_; }
  /// It is 1 in every mode along which the mask does not change.
  const Extents& shape() const { return shape_; }
  /// In that shape, of a mask that is not empty.
  const std::vector<bool>& missing() const { return *missing_; }
  /// Whether the tensor's entry at this index is missing.
  bool operator()(const Extents& index) const;

  bool operator==(const Mask& other) const {
    return missing_ == other.missing_ || (shape_ == other.shape_ && missing() == other.missing());
  }

 private:
  Extents shape_;
  std::shared_ptr<const std::vector<bool>> missing_;
};

/// Over which entries, and with which weights, the norms and errors of a decomposition count.
struct Domain {
  Weights weights = {};  ///< empty if no mode has any
  Mask mask = {};
  /// The square roots that are used, in which a weight of zero is lifted. They follow from the
  /// weights if they are left empty.
  Weights roots = {};
};

namespace detail {

inline bool is_plain(const Domain& domain) { return domain.weights.empty() && domain.mask.empty(); }

/// The list of one mode, which may be empty.
inline const std::vector<double>& of_mode(const Weights& weights, int mode) {
  static const std::vector<double> none;
  return weights.empty() ? none : weights[mode];
}

/// Throws unless they suit a tensor of this shape.
void check_weights(const Extents& shape, const Weights& weights);

/// Checked, and with its roots, for numbers of this precision.
Domain complete_domain(const Extents& shape, Domain domain, double epsilon);

/// Gives one mode these weights and roots, or none.
void set_weights(Domain& domain, int order, int mode, std::vector<double> weights = {},
                 std::vector<double> roots = {});

/// Stands for the values, where two ranks compare theirs.
std::size_t hash_of(const Weights& weights);

}  // namespace detail
}  // namespace pintuck
