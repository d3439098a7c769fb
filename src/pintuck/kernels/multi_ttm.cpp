#include "pintuck/kernels/multi_ttm.hpp"

#include <algorithm>

#include "pintuck/core/rounding.hpp"
#include "pintuck/kernels/sum_in_halves.hpp"
#include "pintuck/kernels/team_pass.hpp"

namespace pintuck::detail {
namespace {

/// Such a matrix is better left to BLAS.
template <class T>
bool outgrows_the_cache(const Tensor<T>& matrix) {
  constexpr Index shortest_side = 96;
  constexpr Index fewest_entries = 1 << 17;
  return std::min(matrix.rows(), matrix.columns()) >= shortest_side &&
         matrix.size() >= fewest_entries;
}

/// The kernels want columns that are contiguous, and start on a vector boundary if copied.
template <class T>
Tensor<T> with_contiguous_columns(Device<T>& device, const Tensor<T>& matrix) {
  if (matrix.strides[0] == 1 || matrix.rows() == 1) return matrix;
  const Index lanes = device.traits().lanes;
  const Index lead =
      matrix.rows() <= lanes ? matrix.rows() : ceil_div(matrix.rows(), lanes) * lanes;
  Tensor<T> packed =
      device.allocate("pintuck::ttm_matrix", {lead, matrix.columns()}).slice(0, 0, matrix.rows());
  device.copy(matrix, packed);
  return packed;
}

/// The TTM as one product, or on a team device as a batch of them over the slowest other modes.
template <class T>
std::optional<Product<T>> as_product(const Tensor<T>& x, int mode, const Tensor<T>& matrix,
                                     const Tensor<T>& out, bool in_batches) {
  // Narrower matrices leave most of a tile of BLAS idle.
  constexpr Index fewest_columns_in_a_batch = 16;
  Modes columns = x.layout();
  columns.erase(std::find(columns.begin(), columns.end(), mode));
  const auto a = matrix.as_matrix({0}, {1});
  for (Modes batch; a;) {
    const auto b = x.as_matrix({mode}, columns);
    const auto c = out.as_matrix({mode}, columns);
    const Index b_step = x.merged_stride(batch).value_or(0);
    const Index c_step = out.merged_stride(batch).value_or(0);
    if (b && c && b_step > 0 && c_step > 0)
      return Product<T>{*a, *b, *c, false, product(select(x.extents, batch)), 0, b_step, c_step};
    if (!in_batches || columns.empty()) break;
    batch.insert(batch.begin(), columns.back());
    columns.pop_back();
    if (product(select(x.extents, columns)) < fewest_columns_in_a_batch) break;
  }
  return std::nullopt;
}

/// Returns false if the tensors are no matrices to BLAS.
template <class T>
bool multiplied_by_blas(Device<T>& device, const Tensor<T>& x, int mode, const Tensor<T>& matrix,
                        const Tensor<T>& out, bool accumulate) {
  const auto whole = as_product(x, mode, matrix, out, device.traits().team_kernels);
  if (!whole) return false;
  // Nothing is known of how BLAS sums, so it gets one run at a time.
  const Index terms = whole->a.columns();
  const Index run = ceil_div(terms, ceil_div(terms, longest_run));
  for (Index first = 0; first < terms; first += run) {
    Product<T> p = *whole;
    p.a = p.a.slice(1, first, std::min(run, terms - first));
    p.b = p.b.slice(0, first, p.a.columns());
    p.accumulate = accumulate || first > 0;
    device.multiply({p.c.strides[0] == 1 ? p : p.transposed()});
  }
  return true;
}

/// For a norm that no fused pass adds up on its way.
template <class T>
void add_weighed_norm(Device<T>& device, const Tensor<T>& x, const std::vector<Tensor<T>>& roots,
                      const PendingSums& norm) {
  if (roots.empty()) return device.add_squared_norm(x, norm);
  const Modes layout = x.layout();
  const Index entries = device.traits().slab_bytes / Index{sizeof(T)};
  Tensor<T> buffer;
  for_each_tile(
      Box::whole(x.extents), tile_extents(x.extents, layout, entries), layout, [&](const Box& box) {
        const Tensor<T> panel = device.reuse(buffer, "pintuck::panel", box.extents, layout);
        device.weigh(x.block(box), parts_in(roots, box), panel);
        device.add_squared_norm(panel, norm);
      });
}

/// Runs the passes of a multi-TTM slab by slab, so that what lies between two passes stays small.
/// It works from the larger side: `large` is the input of a projection or the output of an
/// expansion.
template <class T>
class Pipeline {
  using Matrices = std::vector<Tensor<T>>;

 public:
  Pipeline(Device<T>& device, const TtmShape& shape, const PendingSums* norm)
      : device_(device),
        groups_(group_modes(shape, device.traits())),
        layout_(layout_of(shape.strides)),
        expanding_(shape.expanding),
        want_norm_(norm != nullptr),
        between_(groups_.size()),
        norm_(want_norm_ ? *norm : PendingSums()) {}

  void run(const Tensor<T>& large, const Tensor<T>& small, const Matrices& matrices,
           bool accumulate, const Matrices& roots) {
    run_through(count(groups_) - 1, large, small, matrices, accumulate, roots);
  }

 private:
  /// The passes 0 to `last`.
  void run_through(int last, const Tensor<T>& large, const Tensor<T>& small,
                   const Matrices& matrices, bool accumulate, const Matrices& roots) {
    if (last == 0) return run_pass(0, large, small, matrices, accumulate, roots);
    const Modes& group = groups_[last];
    Extents middle = small.extents;
    for (const int k : group) middle[k] = large.extents[k];
    const Extents slab = slab_extents(last, middle, large, small);

    for_each_tile(Box::whole(middle), slab, layout_, [&](const Box& box) {
      Box large_box = box;
      Box small_box = box;
      Matrices cut = matrices;
      bool adds = accumulate;
      for (int pass = 0; pass < last; ++pass) {
        for (const int k : groups_[pass]) large_box.extents[k] = large.extents[k];
      }
      for (const int k : group) {
        small_box.offsets[k] = 0;
        small_box.extents[k] = small.extents[k];
        cut[k] = cut[k].slice(expanding_ ? 0 : 1, box.offsets[k], box.extents[k]);
        adds = adds || box.offsets[k] > 0;
      }
      const Tensor<T> between =
          device_.reuse(between_[last], "pintuck::ttm_slab", box.extents, layout_);
      if (expanding_) run_pass(last, between, small.block(small_box), cut, false);
      run_through(last - 1, large.block(large_box), between, cut, expanding_ && accumulate,
                  parts_in(roots, large_box));
      if (!expanding_) run_pass(last, between, small.block(small_box), cut, adds);
    });
  }

  /// Cutting a mode that no pass up to `last` contracts is free. Cutting one that `last` contracts
  /// walks `small` once for each slab, which pays only while slabs are about as large.
  Extents slab_extents(int last, const Extents& middle, const Tensor<T>& large,
                       const Tensor<T>& small) const {
    Modes contracted;
    for (int pass = 0; pass <= last; ++pass) contracted = concatenate(contracted, groups_[pass]);
    const Index wanted = std::max<Index>(device_.traits().slab_bytes / Index{sizeof(T)}, 1);
    const Index shortest_read = std::min<Index>(wanted / 16, 4096 / Index{sizeof(T)});
    Extents slab = middle;
    const auto cut = [&](const Modes& modes, Index entries) {
      for (auto k = layout_.rbegin(); k != layout_.rend() && product(slab) > entries; ++k) {
        if (!contains(modes, *k)) continue;
        const Index least =
            ceil_div(shortest_read, std::max<Index>(std::abs(large.strides[*k]), 1));
        const Index most = std::max({entries / (product(slab) / slab[*k]), least, Index{1}});
        slab[*k] = ceil_div(slab[*k], ceil_div(slab[*k], most));
      }
    };
    cut(complement(contracted, count(slab)), wanted);
    Extents reduced = slab;
    for (const int k : groups_[last]) reduced[k] = small.extents[k];
    cut(groups_[last],
        std::max(wanted, std::min(product(reduced) / 4 * 3,
                                  device_.memory_limit() / (16 * Index{sizeof(T)}))));
    return slab;
  }

  void run_pass(int pass, const Tensor<T>& large, const Tensor<T>& small, const Matrices& matrices,
                bool accumulate, const Matrices& roots = {}) {
    const DeviceTraits& traits = device_.traits();
    const TtmShape shape{large.extents, small.extents, large.strides,
                         groups_[pass], expanding_,    sizeof(T)};
    Stage<T> stage;
    stage.in = expanding_ ? small : large;
    stage.out = expanding_ ? large : small;
    stage.matrices = matrices;
    stage.accumulate = accumulate;
    stage.want_norm = want_norm_ && pass == 0;
    if (stage.want_norm) stage.roots = roots;
    // Along the fastest mode, a team's threads would each read a fiber of their own, uncoalesced.
    constexpr Index long_fiber = 12;
    if (const int k = shape.modes[0];
        traits.team_kernels && count(shape.modes) == 1 &&
        (team::suits_blas(shape, k) || (large.strides[k] == 1 && large.extents[k] >= long_fiber)) &&
        multiplied_by_blas(device_, stage.in, k, matrices[k], stage.out, accumulate)) {
      if (stage.want_norm) device_.add_squared_norm(stage.in, norm_);
      return;
    }
    for (const int k : shape.modes)
      stage.matrices[k] = with_contiguous_columns(device_, matrices[k]);
    stage.plan = plan_stage(shape, traits);
    const int mode = stage.plan.steps[0];
    if (stage.plan.scratch > 0) {
      stage.plan.scratch = ceil_div(stage.plan.scratch, 32) * 32;
      stage.scratch =
          device_.reuse(scratch_, "pintuck::ttm_scratch",
                        {2 * stage.plan.scratch, std::max(traits.workers, traits.helpers)});
    }

    Index tiles = 1;
    for (const int k : layout_) tiles *= ceil_div(stage.out.extents[k], stage.plan.out_tile[k]);
    const Index chunks = ceil_div(stage.in.extents[mode], stage.plan.in_tile[mode]);
    const bool unbalanced = tiles < 4 * Index{traits.workers} && tiles % traits.workers != 0;
    const Index sharing = traits.team_kernels ? ceil_div(traits.workers, tiles) : traits.workers;
    stage.parts =
        unbalanced && chunks >= fewest_chunks_to_share ? std::min<Index>({chunks, sharing, 64}) : 1;
    if (stage.parts == 1) return device_.run_stage(stage, norm_);

    const Tensor<T> out = stage.out;
    stage.part_stride = out.size();
    device_.reuse(partial_sums_, "pintuck::ttm_parts", {out.size(), stage.parts});
    stage.out = partial_sums_.reshaped(out.extents, layout_);
    stage.accumulate = false;
    device_.run_stage(stage, norm_);
    device_.add_up(stage.out, stage.parts, stage.part_stride, out, accumulate);
  }

  Device<T>& device_;
  std::vector<Modes> groups_;
  Modes layout_;
  bool expanding_;
  bool want_norm_;
  std::vector<Tensor<T>> between_;
  Tensor<T> scratch_;
  Tensor<T> partial_sums_;
  PendingSums norm_;
};

}  // namespace

template <class T>
void start_multi_ttm(Device<T>& device, const Tensor<T>& x, const std::vector<Tensor<T>>& matrices,
                     const Tensor<T>& out, bool accumulate, const PendingSums* norm,
                     const std::vector<Tensor<T>>& roots) {
  if (out.size() == 0) return;
  if (norm != nullptr && !roots.empty() && device.traits().team_kernels)
    add_weighed_norm(device, x, roots, *std::exchange(norm, nullptr));
  Modes modes;
  for (int k = 0; k < x.order(); ++k) {
    if (matrices[k].absent()) continue;
    modes.push_back(k);
    if (x.extents[k] <= longest_chain_of_runs) continue;
    return sum_in_halves(
        device, x.extents[k], out, accumulate, [&](Index begin, Index length, const Tensor<T>& to) {
          std::vector<Tensor<T>> cut = matrices;
          cut[k] = cut[k].slice(1, begin, length);
          Box part = Box::whole(x.extents);
          part.offsets[k] = begin;
          part.extents[k] = length;
          start_multi_ttm(device, x.block(part), cut, to, false, norm, parts_in(roots, part));
        });
  }
  if (modes.empty()) {
    device.combine(accumulate ? Combine::add : Combine::assign, 1, x, out);
  } else if (count(modes) > 1 || !outgrows_the_cache(matrices[modes[0]]) ||
             !multiplied_by_blas(device, x, modes[0], matrices[modes[0]], out, accumulate)) {
    // A team device may leave a mode to BLAS, which takes the matrix as it lies.
    std::vector<Tensor<T>> packed = matrices;
    for (const int k : device.traits().team_kernels ? Modes{} : modes)
      packed[k] = with_contiguous_columns(device, matrices[k]);
    const bool expanding = out.size() > x.size();
    const Tensor<T>& large = expanding ? out : x;
    const Tensor<T>& small = expanding ? x : out;
    Pipeline<T>(device, {large.extents, small.extents, large.strides, modes, expanding, sizeof(T)},
                expanding ? nullptr : norm)
        .run(large, small, packed, accumulate, expanding ? std::vector<Tensor<T>>() : roots);
    if (!expanding) return;
  }
  if (norm != nullptr) add_weighed_norm(device, x, roots, *norm);
}

template <class T>
double multi_ttm(Device<T>& device, const Tensor<T>& x, const std::vector<Tensor<T>>& matrices,
                 const Tensor<T>& out, TtmFlags flags) {
  const PendingSums norm;
  start_multi_ttm(device, x, matrices, out, flags.accumulate, flags.want_norm ? &norm : nullptr);
  if (flags.want_norm) device.fence();
  return norm[0].value();
}

template <class T>
void project_block(Device<T>& device, const Box& box, const Tensor<T>& block,
                   const std::vector<Tensor<T>>& factors, const Tensor<T>& core, bool accumulate,
                   const PendingSums* norm, const std::vector<Tensor<T>>& roots) {
  std::vector<Tensor<T>> matrices(factors.size());
  Box target = box;
  for (int k = 0; k < count(factors); ++k) {
    if (factors[k].absent()) continue;
    matrices[k] = factors[k].slice(0, box.offsets[k], box.extents[k]).transposed();
    target.offsets[k] = 0;
    target.extents[k] = core.extents[k];
  }
  start_multi_ttm(device, block, matrices, core.block(target), accumulate, norm,
                  parts_in(roots, box));
}

#define PINTUCK_INSTANTIATE(T)                                                               \
  template void project_block(Device<T>&, const Box&, const Tensor<T>&,                      \
                              const std::vector<Tensor<T>>&, const Tensor<T>&, bool,         \
                              const PendingSums*, const std::vector<Tensor<T>>&);            \
  template void start_multi_ttm(Device<T>&, const Tensor<T>&, const std::vector<Tensor<T>>&, \
                                const Tensor<T>&, bool, const PendingSums*,                  \
                                const std::vector<Tensor<T>>&);                              \
  template double multi_ttm(Device<T>&, const Tensor<T>&, const std::vector<Tensor<T>>&,     \
                            const Tensor<T>&, TtmFlags);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
