#include "pintuck/source/source.hpp"

#include <algorithm>
#include <cmath>

#include "pintuck/core/rounding.hpp"

namespace pintuck::detail {

Crossing crossing(const Fibers& fibers, const Extents& shape, const Box& box,
                  const Extents& strides, bool in_memory_order) {
  const Modes others = complement(fibers.modes, count(shape));
  std::vector<std::pair<Index, Index>> found;
  found.reserve(fibers.columns.size());
  for (int place = 0; place < count(fibers.columns); ++place) {
    Index rest = fibers.columns[place];
    Index offset = 0;
    const bool inside = std::all_of(others.begin(), others.end(), [&](int k) {
      const Index i = rest % shape[k] - box.offsets[k];
      rest /= shape[k];
      offset += i * strides[k];
      return i >= 0 && i < box.extents[k];
    });
    if (inside) found.emplace_back(offset, place);
  }
  // In the order of memory, neighbouring fibers share pages.
  if (in_memory_order && !std::is_sorted(found.begin(), found.end()))
    std::sort(found.begin(), found.end());
  Crossing result;
  result.offsets.reserve(found.size());
  result.places.reserve(found.size());
  for (const auto& [offset, place] : found) {
    result.offsets.push_back(offset);
    result.places.push_back(place);
  }
  return result;
}

template <class T>
int Source<T>::passes() const {
  return static_cast<int>(std::ceil(entries_read_ / static_cast<double>(size()) - 1e-9));
}

template <class T>
void Source<T>::sweep(const Box& region, const Modes& whole, const Visitor& visit) {
  if (region.size() == 0) return;
  double read = entries_read_;
  count_read(region.size());
  if (!show_) return visit_blocks(region, whole, visit);
  visit_blocks(region, whole, [&](const Box& box, const Tensor<T>& block) {
    visit(box, block);
    read += static_cast<double>(box.size()) * peers_.size();
    show_(std::min(read, entries_read_) / static_cast<double>(size()));
  });
}

template <class T>
std::vector<Tensor<T>> Source<T>::allocate_samples(const std::vector<Fibers>& requests) {
  std::vector<Tensor<T>> matrices;
  matrices.reserve(requests.size());
  for (const Fibers& fibers : requests) {
    matrices.push_back(
        device_.allocate("pintuck::sample", {rows(fibers.modes), count(fibers.columns)}));
  }
  return matrices;
}

template <class T>
void Source<T>::gather_from(const Box& box, const Tensor<T>& block,
                            const std::vector<Fibers>& requests,
                            const std::vector<Tensor<T>>& matrices) {
  for (int i = 0; i < count(requests); ++i) {
    const Modes& modes = requests[i].modes;
    Crossing found =
        crossing(requests[i], shape(), box, block.strides, !device_.traits().team_kernels);
    if (found.places.empty()) continue;
    for (Index& place : found.places) place *= matrices[i].rows();
    const Tensor<T> column = matrices[i].reshaped(select(shape(), modes));
    device_.copy_fibers({block.permuted(modes), column.block(box.select(modes)),
                         std::move(found.offsets), std::move(found.places)});
  }
}

template <class T>
std::vector<Tensor<T>> Source<T>::gather(const std::vector<Fibers>& requests) {
  std::vector<Tensor<T>> matrices = allocate_samples(requests);
  for (const Tensor<T>& matrix : matrices) device_.fill(matrix, 0);
  sweep(
      [&](const Box& box, const Tensor<T>& block) { gather_from(box, block, requests, matrices); });
  for (const Tensor<T>& matrix : matrices) sum(matrix);
  return matrices;
}

template <class T>
std::vector<double> Source<T>::entries(const Points& points) {
  const Tensor<T> values = device_.zeros("pintuck::entries", {points.size()});
  const auto take = [&](const Box& box, const Tensor<T>& block, Index first, Index end) {
    FiberCopy<T> copy{
        block.block(Box::whole(Extents(order(), 1))), values.reshaped(Extents(order(), 1)), {}, {}};
    for (Index p = first; p < end; ++p) {
      Index offset = 0;
      int k = 0;
      for (; k < order(); ++k) {
        const Index i = points[p][k] - box.offsets[k];
        if (i < 0 || i >= box.extents[k]) break;
        offset += i * block.strides[k];
      }
      if (k < order()) continue;
      copy.from_starts.push_back(offset);
      copy.to_starts.push_back(p);
    }
    if (!copy.to_starts.empty()) device_.copy_fibers(copy);
  };
  // What reading one entry by itself costs, in entries of a sweep.
  constexpr Index for_one_read = 4096;
  if (is_in_memory() || size() / for_one_read < points.size()) {
    sweep([&](const Box& box, const Tensor<T>& block) { take(box, block, 0, points.size()); });
  } else {
    for (Index p = 0; p < points.size(); ++p)
      sweep({points.at(p), Extents(order(), 1)}, {},
            [&](const Box& box, const Tensor<T>& block) { take(box, block, p, p + 1); });
  }
  sum(values);
  return device_.to_host(values).values;
}

template <class T>
Tensor<T> Source<T>::fetch(const Box& box, int /*owner*/) {
  Tensor<T> copy = device_.allocate("pintuck::panel", box.extents, layout());
  if (peers_.size() > 1) device_.fill(copy, 0);
  sweep(box, {}, [&](const Box& part, const Tensor<T>& block) {
    device_.copy(block, copy.block(part.relative_to(box.offsets)));
  });
  sum(copy);
  return copy;
}

template <class T>
void Source<T>::check_range(double squared_norm) const {
  const double least = smallest_safe_square<T> * static_cast<double>(size());
  if (watched_ && !(squared_norm >= least && squared_norm <= largest_safe_square<T>)) {
    throw OutOfRange{};
  }
}

template class Source<float>;
template class Source<double>;

}  // namespace pintuck::detail
