#pragma once

#include "pintuck/source/source.hpp"

namespace pintuck::detail {

/// Another source with its entries changed on the way, a panel at a time.
template <class T>
class MappedSource final : public Source<T> {
 public:
  using Map = std::function<void(const Box&, const Tensor<T>& from, const Tensor<T>& to)>;

  MappedSource(Source<T>& parent, Map map)
      : Source<T>(parent.device(), swept(parent.traits()), &parent.peers()),
        parent_(parent),
        map_(std::move(map)) {}

 private:
  using typename Source<T>::Traits;

  static Traits swept(Traits traits) {
    traits.gather_is_a_pass = true;
    return traits;
  }

  void visit_blocks(const Box& region, const Modes& whole,
                    const typename Source<T>::Visitor& visit) override {
    Tensor<T> buffer;
    const auto map_and_visit = [&](const Box& box, const Tensor<T>& part) {
      const Tensor<T> panel =
          this->device().reuse(buffer, "pintuck::panel", box.extents, part.layout());
      map_(box, part, panel);
      visit(box, panel);
    };
    parent_.sweep(region, whole, [&](const Box& box, const Tensor<T>& block) {
      for_each_part(box, block, whole, this->traits().panel_entries, map_and_visit);
    });
  }

  Source<T>& parent_;
  Map map_;
};

}  // namespace pintuck::detail
