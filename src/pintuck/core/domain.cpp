#include "pintuck/core/domain.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <string_view>

#include "pintuck/core/error.hpp"

namespace pintuck {
namespace {

/// Keeps only the first slice along the mode, if all are the same.
void shorten(Extents& shape, std::vector<bool>& bits, int mode) {
  const Index inner = detail::product({shape.begin() + mode + 1, shape.end()});
  const Index stretch = inner * shape[mode];
  std::vector<bool> first_slice;
  for (auto at = bits.cbegin(); at != bits.cend(); at += stretch) {
    if (!std::equal(at + inner, at + stretch, at)) return;
    first_slice.insert(first_slice.end(), at, at + inner);
  }
  bits = std::move(first_slice);
  shape[mode] = 1;
}

/// The factors are divided by the roots, so a weight of zero would leave only rounding in its
/// slice. It is lifted by so little that the norm does not feel it.
std::vector<double> lifted_roots(std::vector<double> weights, double epsilon) {
  const double largest = *std::max_element(weights.begin(), weights.end());
  const auto least_above = [&](double floor) {
    double least = largest;
    for (const double weight : weights) least = weight > floor ? std::min(least, weight) : least;
    return least;
  };
  // Weights that fall step by step, as in the tails of a Gauss-Hermite rule, are meant as they are.
  constexpr double least_beside_a_rounded_zero = 1e-9;
  double zero = 4 * std::numeric_limits<double>::epsilon() * largest;
  if (least_above(zero) < least_beside_a_rounded_zero * largest) zero = 0;
  const double lifted =
      std::min(std::sqrt(epsilon) * std::sqrt(largest), std::sqrt(least_above(zero)));
  for (double& weight : weights) weight = weight > zero ? std::sqrt(weight) : lifted;
  return weights;
}

}  // namespace

Mask::Mask(Extents shape, std::vector<bool> missing) {
  if (std::any_of(shape.begin(), shape.end(), [](Index n) { return n < 1; }) ||
      detail::product(shape) != static_cast<Index>(missing.size()))
    detail::reject("a mask of shape ", detail::shape_text(shape), " cannot have ", missing.size(),
                   " entries");
  if (std::find(missing.begin(), missing.end(), true) == missing.end()) return;
  for (int k = 0; k < detail::count(shape); ++k) {
    if (shape[k] > 1) shorten(shape, missing, k);
  }
  shape_ = std::move(shape);
  missing_ = std::make_shared<const std::vector<bool>>(std::move(missing));
}

bool Mask::operator()(const Extents& index) const {
  if (empty()) return false;
  if (index.size() != shape_.size())
    detail::reject("a mask of order ", shape_.size(), " needs as many indices, got ", index.size());
  Index at = 0;
  for (std::size_t k = 0; k < index.size(); ++k) {
    if (shape_[k] == 1) continue;
    if (index[k] < 0 || index[k] >= shape_[k])
      detail::reject("the index ", detail::index_text(index), " lies outside the mask");
    at = at * shape_[k] + index[k];
  }
  return missing()[at];
}

namespace detail {
namespace {

void check_lengths(const Extents& shape, const Weights& weights) {
  if (!weights.empty() && weights.size() != shape.size())
    reject("got ", weights.size(), " lists of weights for ", shape.size(),
           " modes; give an empty one for a mode without weights");
  for (int k = 0; k < count(weights); ++k) {
    if (!weights[k].empty() && static_cast<Index>(weights[k].size()) != shape[k])
      reject("mode ", k, " needs ", shape[k], " weights, got ", weights[k].size());
  }
}

}  // namespace

void check_weights(const Extents& shape, const Weights& weights) {
  check_lengths(shape, weights);
  for (int k = 0; k < count(weights); ++k) {
    const std::vector<double>& list = weights[k];
    if (list.empty()) continue;
    const double largest = *std::max_element(list.begin(), list.end());
    // The cosine of a pole's latitude is negative in single precision.
    const double least = -4 * std::numeric_limits<float>::epsilon() * std::max(largest, 0.0);
    for (std::size_t i = 0; i < list.size(); ++i) {
      if (!std::isfinite(list[i]) || list[i] < least)
        reject("weights must be finite and not negative, but weight ", i, " of mode ", k, " is ",
               list[i]);
    }
    if (largest == 0) reject("the weights of mode ", k, " are all zero");
  }
}

Domain complete_domain(const Extents& shape, Domain domain, double epsilon) {
  const Extents& masked = domain.mask.shape();
  if (!domain.mask.empty() && !std::equal(masked.begin(), masked.end(), shape.begin(), shape.end(),
                                          [](Index m, Index n) { return m == 1 || m == n; }))
    reject("a mask of shape ", shape_text(masked), " does not fit the shape ", shape_text(shape));
  const bool has_roots = !domain.roots.empty();
  has_roots ? check_lengths(shape, domain.weights) : check_weights(shape, domain.weights);
  check_lengths(shape, domain.roots);
  Domain complete{{}, domain.mask};
  for (int k = 0; k < count(domain.weights); ++k) {
    const std::vector<double>& weights = domain.weights[k];
    if (weights.empty()) continue;
    const std::vector<double> roots = has_roots ? domain.roots[k] : lifted_roots(weights, epsilon);
    if (roots.empty() || !std::all_of(roots.begin(), roots.end(),
                                      [](double root) { return root > 0 && root < HUGE_VAL; }))
      reject("the roots of mode ", k, " are not those of its weights");
    set_weights(complete, count(shape), k, weights, roots);
  }
  return complete;
}

void set_weights(Domain& domain, int order, int mode, std::vector<double> weights,
                 std::vector<double> roots) {
  domain.weights.resize(order);
  domain.roots.resize(order);
  domain.weights[mode] = std::move(weights);
  domain.roots[mode] = std::move(roots);
  if (domain.weights == Weights(order)) domain.weights = domain.roots = {};
}

std::size_t hash_of(const Weights& weights) {
  std::size_t hash = 0;
  for (const std::vector<double>& list : weights) {
    const std::string_view bytes(reinterpret_cast<const char*>(list.data()), 8 * list.size());
    hash = 31 * hash + std::hash<std::string_view>()(bytes);
  }
  return hash;
}

}  // namespace detail
}  // namespace pintuck
