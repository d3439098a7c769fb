#include <array>

#include "pintuck/core/compensated_sum.hpp"
#include "pintuck/core/raw_access.hpp"
#include "pintuck/kernels/host/kernels.hpp"
#include "pintuck/kernels/host/micro_kernel.hpp"
#include "pintuck/kernels/host/weighed_block.hpp"
#include "pintuck/kernels/step_cost.hpp"

namespace pintuck::detail::host {
namespace {

/// A tile in the tensor, the result or scratch memory.
template <class T>
struct Block {
  T* data;
  PerMode extents;
  PerMode strides;
};

template <class T>
LoopNest loops_over(const Block<T>& block, const Modes& layout) {
  LoopNest nest;
  for (const int mode : layout) nest.add(block.extents[mode], block.strides[mode], 0);
  nest.pad(1);
  return nest;
}

/// to (+)= from times `matrix` along `mode`. Returns the squared norm of `from` if wanted.
template <class T>
double contract_mode(const Block<T>& from, const Block<T>& to, const Modes& layout, int mode,
                     const T* matrix, Index lead, bool accumulate, bool want_norm,
                     Prefetcher& prefetcher) {
  LoopNest nest;
  for (const int other : layout) {
    if (other != mode) nest.add(from.extents[other], from.strides[other], to.strides[other]);
  }
  nest.pad(2);
  const Index in = from.extents[mode];
  const Index out = to.extents[mode];
  bool along_data = nest.x_stride[0] == 1 && nest.y_stride[0] == 1 && nest.extent[0] > 1;
  if (along_data) {
    const StepCost cost(nest.extent[0], in, out, vector_lanes<T>());
    along_data = cost.along_data <= cost.along_matrix;
  }
  if (!along_data && nest.extent[0] < 6 && nest.extent[1] > nest.extent[0]) nest.move_inward(1, 0);

  SmallProduct<T> p{};
  p.k_size = in;
  p.accumulate = accumulate;
  p.want_norm = want_norm && along_data && nest.extent[0] >= 8 * vector_lanes<T>();
  double norm =
      want_norm && !p.want_norm ? squared_norm(from.data, loops_over(from, layout), prefetcher) : 0;
  p.batch = nest.extent[1];
  p.c_batch = nest.y_stride[1];
  if (along_data) {
    p.v_size = nest.extent[0];
    p.j_size = out;
    p.a_k = from.strides[mode];
    p.a_batch = nest.x_stride[1];
    p.b = matrix;
    p.b_k = lead;
    p.b_j = 1;
    p.c_v = 1;
    p.c_j = to.strides[mode];
  } else {
    p.v_size = out;
    p.j_size = nest.extent[0];
    p.a = matrix;
    p.a_k = lead;
    p.b_k = from.strides[mode];
    p.b_j = nest.x_stride[0];
    p.b_batch = nest.x_stride[1];
    p.c_v = out == 1 ? 1 : to.strides[mode];
    p.c_j = nest.y_stride[0];
  }
  Odometer outer(nest, 2);
  do {
    (along_data ? p.a : p.b) = from.data + outer.x;
    p.c = to.data + outer.y;
    norm += multiply(p, prefetcher);
  } while (outer.advance());
  return norm;
}

/// Numbers the tiles of a stage. A job is one tile of the output, for one part of the contracted
/// mode; its pieces are the input tiles that add up to it.
template <class T>
class Tiling {
 public:
  struct Piece {
    Block<T> in;
    Block<T> out;
    Index matrix_row;
    Index matrix_column;
    PerMode in_offsets;
  };

  explicit Tiling(const Stage<T>& stage) : stage_(stage), plan_(stage.plan) {
    const int mode = plan_.steps[0];
    chunks_ = ceil_div(stage.in.extents[mode], plan_.in_tile[mode]);
    for (const int k : plan_.layout) {
      tiles_[k] = ceil_div(stage.out.extents[k], plan_.out_tile[k]);
      tiles_per_part_ *= tiles_[k];
    }
  }

  Index jobs() const { return tiles_per_part_ * stage_.parts; }
  Index first_chunk(Index job) const { return chunks_ * (job / tiles_per_part_) / stage_.parts; }
  Index end_chunk(Index job) const { return first_chunk(job + tiles_per_part_); }

  void locate(Index job, Index chunk, Piece& piece) const {
    piece.in.data = RawAccess::address(stage_.in);
    piece.out.data = RawAccess::address(stage_.out) + job / tiles_per_part_ * stage_.part_stride;
    for (const int k : plan_.layout) {
      const Index out_offset = job % tiles_[k] * plan_.out_tile[k];
      job /= tiles_[k];
      Index in_offset = out_offset;
      if (k == plan_.steps[0]) {
        in_offset = chunk * plan_.in_tile[k];
        piece.matrix_row = out_offset;
        piece.matrix_column = in_offset;
      }
      piece.in_offsets[k] = in_offset;
      place(piece.in, stage_.in, k, in_offset, plan_.in_tile[k]);
      place(piece.out, stage_.out, k, out_offset, plan_.out_tile[k]);
    }
  }

 private:
  static void place(Block<T>& block, const Tensor<T>& whole, int k, Index offset, Index tile) {
    block.data += offset * whole.strides[k];
    block.extents[k] = std::min(tile, whole.extents[k] - offset);
    block.strides[k] = whole.strides[k];
  }

  const Stage<T>& stage_;
  const StagePlan& plan_;
  PerMode tiles_{};
  Index tiles_per_part_ = 1;
  Index chunks_;
};

template <class T>
double contract_piece(const Stage<T>& stage, const typename Tiling<T>::Piece& piece, T* scratch,
                      bool accumulate, std::vector<T>& room, Prefetcher& prefetcher) {
  const StagePlan& plan = stage.plan;
  std::array<Block<T>, 2> between;
  const Block<T>* from = &piece.in;
  double norm = 0;
  const bool want_norm = stage.want_norm && piece.matrix_row == 0;
  if (want_norm && !stage.roots.empty()) {
    WeighedBlock<T> block{from->data, from->extents, from->strides, {}};
    for (const int k : plan.layout) {
      if (!stage.roots[k].absent())
        block.roots[k] = RawAccess::address(stage.roots[k]) + piece.in_offsets[k];
    }
    norm = weighed_squares(block, plan.layout, room, prefetcher);
  }
  for (int step = 0; step < count(plan.steps); ++step) {
    const int mode = plan.steps[step];
    const bool last = step + 1 == count(plan.steps);
    Block<T>& next = between[step % 2];
    if (!last) {
      next.data = scratch + step % 2 * plan.scratch;
      Index stride = 1;
      for (const int k : plan.layout) {
        next.extents[k] = (k == mode ? piece.out : *from).extents[k];
        next.strides[k] = stride;
        stride *= next.extents[k];
      }
    }
    const Index lead = stage.matrices[mode].strides[1];
    const T* matrix = RawAccess::address(stage.matrices[mode]) +
                      (step == 0 ? piece.matrix_row + piece.matrix_column * lead : 0);
    norm += contract_mode(*from, last ? piece.out : next, plan.layout, mode, matrix, lead,
                          last && accumulate, step == 0 && want_norm && stage.roots.empty(),
                          prefetcher);
    from = &next;
  }
  return norm;
}

}  // namespace

template <class T>
double run_stage(const Workers& workers, const Stage<T>& stage) {
  const Tiling<T> tiling(stage);
  const Modes& layout = stage.plan.layout;
  const bool expanding = stage.out.size() > stage.in.size();
  JobQueue queue(tiling.jobs(), workers.count);
  // Summed by job, so that the total does not depend on who did which.
  std::vector<double> norms(tiling.jobs(), 0);

  workers.run("pintuck::fused_ttm", queue.workers(), [&](int worker) {
    T* scratch = stage.scratch.absent()
                     ? nullptr
                     : RawAccess::address(stage.scratch) + worker * stage.scratch.rows();
    Prefetcher prefetcher;
    std::array<typename Tiling<T>::Piece, 2> pieces;
    std::vector<T> room;
    CompensatedSum norm;
    Index job = queue.take(worker);
    Index chunk = tiling.first_chunk(job);
    if (job != JobQueue::none) tiling.locate(job, chunk, pieces[0]);
    for (int turn = 0; job != JobQueue::none; turn = 1 - turn) {
      auto& next = pieces[1 - turn];
      const Index present = job;
      const bool accumulate = stage.accumulate || chunk > tiling.first_chunk(job);
      if (++chunk == tiling.end_chunk(job)) chunk = tiling.first_chunk(job = queue.take(worker));
      if (job != JobQueue::none) {
        tiling.locate(job, chunk, next);
        const Block<T>& large = expanding ? next.out : next.in;
        prefetcher.aim(large.data, loops_over(large, layout), sizeof(T));
      } else {
        prefetcher.stop();
      }
      norm.add(contract_piece(stage, pieces[turn], scratch, accumulate, room, prefetcher));
      if (job != present) norms[present] = std::exchange(norm, {}).value();
    }
  });
  CompensatedSum total;
  for (const double norm : norms) total.add(norm);
  return total.value();
}

template double run_stage(const Workers&, const Stage<float>&);
template double run_stage(const Workers&, const Stage<double>&);

}  // namespace pintuck::detail::host
