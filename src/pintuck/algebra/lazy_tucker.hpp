#pragma once

// A Tucker result that is to be rounded is never held at its full ranks: its core is computed a
// tile at a time, as the source of a decomposition.

#include "pintuck/algebra/parts.hpp"
#include "pintuck/tucker/decompose.hpp"

namespace pintuck::detail {

template <class T>
class ComputedSource final : public Source<T> {
 public:
  ComputedSource(Device<T>& device, const Extents& shape, Expander<T> expand, Index tile_entries)
      : Source<T>(device, {shape, all_modes(count(shape)), tile_entries, 8 * tile_entries, true}),
        expand_(std::move(expand)) {}

 private:
  void visit_blocks(const Box& region, const Modes& whole,
                    const typename Source<T>::Visitor& visit) override {
    Tensor<T> buffer;
    for_each_tile(
        region, tile_extents(region.extents, this->layout(), this->traits().panel_entries, whole),
        this->layout(), [&](const Box& box) {
          const Tensor<T> tile = this->device().reuse(buffer, "pintuck::panel", box.extents);
          expand_(box.offsets, tile);
          visit(box, tile);
        });
  }

  Expander<T> expand_;
};

/// An operand, and the matrices that take its core into the coordinates of the result's.
template <class T>
struct Term {
  const TuckerData<T>& t;
  std::vector<Tensor<T>> matrices = std::vector<Tensor<T>>(t.shape.size());

  void write(Device<T>& device, const Extents& offsets, const Tensor<T>& out,
             bool accumulate) const {
    Tensor<T> core = t.core;
    std::vector<Tensor<T>> rows = matrices;
    for (int k = 0; k < out.order(); ++k) {
      Tensor<T>& spanning = rows[k].absent() ? core : rows[k];
      spanning = spanning.slice(matrices[k].absent() ? k : 0, offsets[k], out.extents[k]);
    }
    multi_ttm(device, core, rows, out, {accumulate});
  }
};

/// A Tucker tensor with orthonormal factors, whose core is given by a function.
template <class T>
struct LazyTucker {
  TuckerData<T> outer;
  Extents ranks;
  Expander<T> core;

  /// `figure` gives the exact result's error from its norm.
  TuckerData<T> made(Device<T>& device, const std::optional<Target>& target,
                     const std::function<ErrorFigure(double)>& figure) const {
    TuckerData<T> result = outer;
    result.report.singular_values.assign(ranks.size(), {});
    const Index tile_entries = 4 * device.traits().slab_bytes / Index{sizeof(T)};
    if (!target || saturating_product(ranks) <= tile_entries) {
      check_room_for_a_core(ranks, std::numeric_limits<Index>::max());
      result.core = device.allocate("pintuck::core", ranks);
      core(Extents(ranks.size(), 0), result.core);
      result.start_anew(figure(checked_norm(device, result)), count(ranks));
      return target ? truncated(device, result, *target) : result;
    }
    check_request(outer.shape, *target, {});
    ComputedSource<T> source(device, ranks, core, tile_entries);
    const TuckerData<T> inner = decompose_tucker(source, *target, {});
    result = compose(device, result, inner);
    result.report = inner.report;
    result.error = figure(inner.error.norm()).then(inner.error);
    result.publish_error();
    return result;
  }

  /// Makes this mode's factor from `spanning`, and returns that in the factor's coordinates.
  Tensor<T> span(Device<T>& device, const Tensor<T>& spanning) {
    if (spanning.rows() <= spanning.columns()) {
      outer.factors.emplace_back();
      ranks.push_back(spanning.rows());
      return spanning;
    }
    const ThinQr<T> qr = thin_qr(device, spanning);
    outer.factors.push_back(qr.q);
    ranks.push_back(qr.q.columns());
    return qr.r;
  }

  /// Makes this mode's factor span those of all terms.
  void span_all(Device<T>& device, std::vector<Term<T>>& terms, int k) {
    const Tensor<T>& first = terms[0].t.factors[k];
    bool is_whole = false;
    bool are_the_same = true;
    Index columns = 0;
    for (const Term<T>& term : terms) {
      const Tensor<T>& u = term.t.factors[k];
      is_whole = is_whole || u.absent();
      are_the_same = are_the_same && !is_whole && u.extents == first.extents &&
                     (&u == &first || device.compare(first, u, 1).max_distance == 0);
      columns += term.t.ranks()[k];
    }
    if (is_whole || are_the_same) {
      outer.factors.push_back(are_the_same ? first : Tensor<T>{});
      ranks.push_back(are_the_same ? first.columns() : outer.shape[k]);
      for (Term<T>& term : terms) term.matrices[k] = is_whole ? term.t.factors[k] : Tensor<T>{};
      return;
    }
    const Tensor<T> all = device.allocate("pintuck::basis", {outer.shape[k], columns});
    Extents starts{0};
    for (const Term<T>& term : terms) {
      device.copy(term.t.factors[k], all.slice(1, starts.back(), term.t.ranks()[k]));
      starts.push_back(starts.back() + term.t.ranks()[k]);
    }
    const Tensor<T> coordinates = span(device, all);
    for (int i = 0; i < count(terms); ++i)
      terms[i].matrices[k] = coordinates.slice(1, starts[i], starts[i + 1] - starts[i]);
  }
};

}  // namespace pintuck::detail
