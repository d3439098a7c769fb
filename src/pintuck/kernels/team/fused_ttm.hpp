#pragma once

#include <algorithm>

#include "pintuck/core/device.hpp"
#include "pintuck/kernels/team/flat_view.hpp"

namespace pintuck::detail::team {

/// One team takes a tile: it reads it into scratch memory with coalesced loads, adding up its
/// squares, contracts it there mode by mode, and writes only the result.
template <class Exec, class T>
class FusedTtm {
  using Member = typename Kokkos::TeamPolicy<Exec>::member_type;
  template <class Value>
  using Scratch = Kokkos::View<Value*, typename Exec::scratch_memory_space,
                               Kokkos::MemoryTraits<Kokkos::Unmanaged>>;
  /// A tile holds no more than 2^13 entries, and every fused mode has at least two.
  static constexpr int max_steps = 13;
  static constexpr int outputs_per_thread = 4;

  struct Side {
    Index extent;
    Index stride;
    int tile;
  };
  struct Mode {
    Side in;
    Side out;
  };
  struct Step {
    const T* matrix;
    Index lead;
    int mode;
  };

 public:
  using value_type = double;

  explicit FusedTtm(const Stage<T>& stage)
      : in_(stage.in),
        out_(stage.out, 0, (stage.parts - 1) * stage.part_stride),
        step_count_(count(stage.plan.steps)),
        parts_(stage.parts),
        part_stride_(stage.part_stride),
        accumulate_(stage.accumulate) {
    const StagePlan& plan = stage.plan;
    if (step_count_ > max_steps) fail("a team cannot fuse ", step_count_, " modes");
    for (const int k : plan.layout) {
      const auto step = std::find(plan.steps.begin(), plan.steps.end(), k);
      if (step != plan.steps.end()) {
        const Tensor<T>& matrix = stage.matrices[k];
        steps_[step - plan.steps.begin()] = {RawAccess::address(matrix), matrix.strides[1], order_};
      }
      modes_[order_++] = {
          {stage.in.extents[k], stage.in.strides[k], static_cast<int>(plan.in_tile[k])},
          {stage.out.extents[k], stage.out.strides[k], static_cast<int>(plan.out_tile[k])}};
      tiles_ *= ceil_div(stage.out.extents[k], plan.out_tile[k]);
    }
    buffer_ =
        static_cast<int>(std::max({plan.scratch, product(plan.in_tile), product(plan.out_tile)}));
    chunks_ = ceil_div(stage.in.extents[plan.steps[0]], plan.in_tile[plan.steps[0]]);
  }

  double run(const Exec& exec, int team_size) const {
    const std::size_t bytes =
        Scratch<T>::shmem_size(2 * buffer_) + Scratch<int>::shmem_size(2 * order_);
    auto policy = team_policy(exec, std::min<Index>(tiles_ * parts_, 1 << 20), team_size);
    double squared_norm = 0;
    Kokkos::parallel_reduce("pintuck::fused_ttm_team",
                            policy.set_scratch_size(0, Kokkos::PerTeam(bytes)), *this,
                            squared_norm);
    return squared_norm;
  }

  KOKKOS_FUNCTION void operator()(const Member& member, double& squared_norm) const {
    const Scratch<T> buffers(member.team_scratch(0), 2 * buffer_);
    // The tile's extents before the contraction, then after it.
    const Scratch<int> extents(member.team_scratch(0), 2 * order_);
    CompensatedSum norm;
    for (Index job = member.league_rank(); job < tiles_ * parts_; job += member.league_size()) {
      const Index part = job / tiles_;
      const Index first = chunks_ * part / parts_;
      for (Index chunk = first; chunk < chunks_ * (part + 1) / parts_; ++chunk) {
        const Place place = locate(member, job % tiles_, chunk, extents);
        int at = 0;
        for_each_entry<false>(member, extents, [&](int i, Index offset) {
          const T value = in_[place.in + offset];
          buffers(i) = value;
          if (place.matrix_row == 0) norm.add(static_cast<double>(value) * value);
        });
        for (int step = 0; step < step_count_; ++step, at = buffer_ - at) {
          const Index offset =
              step == 0 ? place.matrix_row + place.matrix_column * steps_[0].lead : 0;
          contract(member, steps_[step], offset, extents, buffers, at);
        }
        const bool adds = accumulate_ || chunk > first;
        for_each_entry<true>(member, extents, [&](int i, Index offset) {
          T& target = out_[place.out + part * part_stride_ + offset];
          target = adds ? target + buffers(at + i) : buffers(at + i);
        });
      }
    }
    squared_norm += norm.value();
  }

 private:
  struct Place {
    Index in, out, matrix_row, matrix_column;
  };

  KOKKOS_FUNCTION Place locate(const Member& member, Index tile, Index chunk,
                               const Scratch<int>& extents) const {
    Place place{0, 0, 0, 0};
    for (int k = 0; k < order_; ++k) {
      const Side& in = modes_[k].in;
      const Side& out = modes_[k].out;
      const Index tiles = (out.extent + out.tile - 1) / out.tile;
      const Index out_offset = tile % tiles * out.tile;
      const Index in_offset = k == steps_[0].mode ? chunk * in.tile : out_offset;
      tile /= tiles;
      if (k == steps_[0].mode) {
        place.matrix_row = out_offset;
        place.matrix_column = in_offset;
      }
      place.in += in_offset * in.stride;
      place.out += out_offset * out.stride;
      if (member.team_rank() == 0) {
        extents(k) = clipped(in, in_offset);
        extents(order_ + k) = clipped(out, out_offset);
      }
    }
    member.team_barrier();
    return place;
  }

  KOKKOS_FUNCTION static int clipped(const Side& side, Index offset) {
    return side.extent - offset < side.tile ? static_cast<int>(side.extent - offset) : side.tile;
  }

  /// Neighbouring threads get neighbours in the tensor's fastest mode.
  template <bool Output, class Visit>
  KOKKOS_FUNCTION void for_each_entry(const Member& member, const Scratch<int>& extents,
                                      const Visit& visit) const {
    int size = 1;
    for (int k = 0; k < order_; ++k) size *= extents(k);
    Kokkos::parallel_for(Kokkos::TeamThreadRange(member, size), [&](int i) {
      Index offset = 0;
      for (int k = 0, rest = i; rest > 0; rest /= extents(k++)) {
        offset += rest % extents(k) * (Output ? modes_[k].out : modes_[k].in).stride;
      }
      visit(i, offset);
    });
    member.team_barrier();
  }

  /// From the buffer that starts at `from` into the other one.
  KOKKOS_FUNCTION void contract(const Member& member, const Step& step, Index matrix_offset,
                                const Scratch<int>& extents, const Scratch<T>& buffers,
                                int from) const {
    int inner = 1;
    int outer = 1;
    for (int k = 0; k < order_; ++k) {
      if (k < step.mode) inner *= extents(k);
      if (k > step.mode) outer *= extents(k);
    }
    const int in = extents(step.mode);
    const int out = extents(order_ + step.mode);
    const int groups = (out + outputs_per_thread - 1) / outputs_per_thread;
    const T* matrix = step.matrix + matrix_offset;
    const Index lead = step.lead;
    Kokkos::parallel_for(Kokkos::TeamThreadRange(member, inner * groups * outer), [&](int item) {
      const int i = item % inner;
      const int row = item / inner % groups * outputs_per_thread;
      const int o = item / inner / groups;
      T sums[outputs_per_thread] = {};  // NOLINT(modernize-avoid-c-arrays): registers
      for (int k = 0; k < in; ++k) {
        const T value = buffers(from + i + inner * (k + in * o));
        for (int j = 0; j < outputs_per_thread; ++j) {
          if (row + j < out) sums[j] += matrix[row + j + k * lead] * value;
        }
      }
      for (int j = 0; j < outputs_per_thread; ++j) {
        if (row + j < out) buffers(buffer_ - from + i + inner * (row + j + out * o)) = sums[j];
      }
    });
    member.team_barrier();
    if (member.team_rank() == 0) extents(step.mode) = out;
    member.team_barrier();
  }

  FlatView<T, Exec> in_;
  FlatView<T, Exec> out_;
  Kokkos::Array<Mode, max_loops> modes_{};
  Kokkos::Array<Step, max_steps> steps_{};
  int order_ = 0;
  int step_count_;
  int buffer_ = 0;
  Index tiles_ = 1;
  Index chunks_ = 1;
  Index parts_;
  Index part_stride_;
  bool accumulate_;
};

}  // namespace pintuck::detail::team
