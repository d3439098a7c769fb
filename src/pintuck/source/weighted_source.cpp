#include "pintuck/source/weighted_source.hpp"

namespace pintuck::detail {
namespace {

template <class Traits>
Traits in_panels(Traits traits) {
  traits.in_panels = true;
  return traits;
}

}  // namespace

template <class T>
std::vector<Tensor<T>> on_device(Device<T>& device, const Weights& lists) {
  std::vector<Tensor<T>> vectors(lists.size());
  for (int k = 0; k < count(lists); ++k) {
    if (lists[k].empty()) continue;
    HostMatrix column(static_cast<Index>(lists[k].size()), 1);
    column.values = lists[k];
    vectors[k] = device.to_device("pintuck::weights", column).reshaped({column.rows});
  }
  return vectors;
}

template <class T>
WeightedSource<T>::WeightedSource(Source<T>& plain, Weights roots)
    : Source<T>(plain.device(), in_panels(plain.traits()), &plain.peers()),
      plain_(plain),
      roots_(std::move(roots)),
      vectors_(on_device(plain.device(), roots_)) {}

template <class T>
std::vector<Tensor<T>> WeightedSource<T>::gather(const std::vector<Fibers>& requests) {
  std::vector<Tensor<T>> matrices = plain_.gather(requests);
  for (int i = 0; i < count(requests); ++i) {
    if (matrices[i].absent() || matrices[i].size() == 0) continue;
    const Fibers& fibers = requests[i];
    std::vector<double> of_columns(fibers.columns.size(), 1);
    Index stride = 1;
    for (const int k : complement(fibers.modes, this->order())) {
      const Index n = this->shape()[k];
      for (int j = 0; j < count(of_columns) && !roots_[k].empty(); ++j)
        of_columns[j] *= static_cast<T>(roots_[k][fibers.columns[j] / stride % n]);
      stride *= n;
    }
    std::vector<Tensor<T>> vectors;
    for (const int k : fibers.modes) vectors.push_back(vectors_[k]);
    vectors.push_back(on_device(this->device(), {of_columns})[0]);
    const Tensor<T> split = matrices[i].split_rows(select(this->shape(), fibers.modes));
    this->device().weigh(split, vectors, split);
  }
  return matrices;
}

template <class T>
void WeightedSource<T>::visit_blocks(const Box& region, const Modes& whole,
                                     const typename Source<T>::Visitor& visit) {
  Device<T>& device = this->device();
  Tensor<T> buffer = std::exchange(panel_, {});
  const auto weigh_and_visit = [&](const Box& box, const Tensor<T>& part) {
    const Tensor<T> panel = device.reuse(buffer, "pintuck::panel", box.extents, part.layout());
    device.weigh(part, parts_in(vectors_, box), panel);
    visit(box, panel);
  };
  plain_.sweep(region, whole, [&](const Box& box, const Tensor<T>& block) {
    for_each_part(box, block, whole, this->traits().panel_entries, weigh_and_visit);
  });
  // An arena is closed before this source ends, and a panel that spans long modes is too large.
  if (!device.has_arena() && buffer.size() <= 2 * this->traits().panel_entries) panel_ = buffer;
}

template class WeightedSource<float>;
template class WeightedSource<double>;
template std::vector<Tensor<float>> on_device(Device<float>&, const Weights&);
template std::vector<Tensor<double>> on_device(Device<double>&, const Weights&);

}  // namespace pintuck::detail
