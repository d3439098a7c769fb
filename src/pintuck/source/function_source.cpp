#include "pintuck/source/function_source.hpp"

#include "pintuck/core/staged.hpp"

namespace pintuck::detail {
namespace {

constexpr Index largest_intermediate = Index{1} << 26;
constexpr Index most_points_in_a_batch = Index{1} << 16;

}  // namespace

template <class T>
FunctionSource<T>::FunctionSource(Device<T>& device, const Extents& shape, Evaluator<T> evaluate,
                                  Peers* peers)
    : Source<T>(device,
                {shape, all_modes(count(shape)),
                 std::max<Index>(device.traits().slab_bytes / Index{sizeof(T)}, 1),
                 largest_intermediate, false, true},
                peers),
      evaluate_(std::move(evaluate)) {
  // The ranks must cut the same panels, whatever their threads.
  if (peers != nullptr) this->agree_on_the_panels();
}

template <class T>
void FunctionSource<T>::evaluate(const Points& points, T* values) {
  const auto fails = [&](const Points& some) {
    try {
      evaluate_.at_points(some, values);
    } catch (const std::exception&) {
      return true;
    }
    return false;
  };
  try {
    evaluate_.at_points(points, values);
  } catch (const std::exception& error) {
    Points suspects = points;
    for (Index n = points.size(); n > 1; n = suspects.size()) {
      Points first_half = suspects.part(0, n / 2);
      suspects = fails(first_half) ? std::move(first_half) : suspects.part(n / 2, n - n / 2);
    }
    const bool is_found = points.size() == 1 || fails(suspects);
    const Extents index = (is_found ? suspects : points).at(0);
    std::throw_with_nested(FunctionFailed(
        index, text("the function failed ", is_found ? "" : "in a batch that begins ", "at index ",
                    index_text(index), ": ", error.what())));
  }
}

template <class T>
void FunctionSource<T>::run(const Evaluation<T>& job) {
  if (evaluate_.in_a_box) return evaluate_.in_a_box(job);
  Staged<T> staged(this->device(), job.out, Staged<T>::overwritten);
  const int order = this->order();
  for (Index first = 0, size = job.out.size(); first < size; first += most_points_in_a_batch) {
    Points points{order, Extents(order * std::min(most_points_in_a_batch, size - first))};
    for (Index i = 0; i < points.size(); ++i) {
      Index rest = first + i;
      for (int j = 0; j < order; ++j) {
        const int k = job.modes[j];
        if (j == job.box_modes) rest = job.columns[rest];
        points[i][k] = job.box.offsets[k] + rest % job.box.extents[k];
        rest /= job.box.extents[k];
      }
    }
    evaluate(points, staged.data() + first);
  }
  staged.write_back();
}

template <class T>
std::vector<Tensor<T>> FunctionSource<T>::gather(const std::vector<Fibers>& requests) {
  std::vector<Tensor<T>> matrices = this->allocate_samples(requests);
  for (int i = 0; i < count(requests); ++i) {
    const Modes& modes = requests[i].modes;
    run({concatenate(modes, complement(modes, this->order())), count(modes),
         Box::whole(this->shape()), requests[i].columns, matrices[i]});
  }
  return matrices;
}

template <class T>
std::vector<double> FunctionSource<T>::entries(const Points& points) {
  const Peers& peers = this->peers();
  const Index end = points.size() * (peers.rank() + 1) / peers.size();
  std::vector<T> values(points.size());
  for (Index first = points.size() * peers.rank() / peers.size(); first < end;
       first += most_points_in_a_batch)
    evaluate(points.part(first, std::min(most_points_in_a_batch, end - first)), &values[first]);
  std::vector<double> all(values.begin(), values.end());
  this->peers().sum(all.data(), points.size());
  return all;
}

template <class T>
void FunctionSource<T>::visit_blocks(const Box& region, const Modes& whole,
                                     const typename Source<T>::Visitor& visit) {
  const Modes& layout = this->layout();
  const Peers& peers = this->peers();
  const Index entries =
      std::min(this->traits().panel_entries, ceil_div(region.size(), peers.size()));
  Tensor<T> buffer;
  Index turn = 0;
  for_each_tile(
      region, tile_extents(region.extents, layout, entries, whole), layout, [&](const Box& box) {
        if (turn++ % peers.size() != peers.rank()) return;
        const Tensor<T> panel = this->device().reuse(buffer, "pintuck::panel", box.extents);
        run({layout, count(layout), box, {}, panel});
        visit(box, panel);
      });
}

template class FunctionSource<float>;
template class FunctionSource<double>;

}  // namespace pintuck::detail
