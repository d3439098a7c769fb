#pragma once

// MoveLanes on a host, for 32-bit integers in contiguous rows: eight entries of eight lanes at
// once.

#include <array>

#include "pintuck/kernels/coding/lanes.hpp"
#include "pintuck/kernels/coding/transpose_square.hpp"

namespace pintuck::detail::host {

class LaneTransposer {
  static constexpr int side = square_side;
  using Rows = std::array<std::int32_t*, side>;

 public:
  explicit LaneTransposer(const coding::MoveLanes<std::int32_t>& move) : m_(move) {}

  bool applies() const {
    return m_.array != nullptr && m_.holes == nullptr && m_.grid.strides[0] == 1;
  }

  void operator()(Index item) const {
    const coding::LaneGrid& grid = m_.grid;
    const Index bands = coding::parts_of(m_.rows(), m_.rows_in_an_item);
    const auto segment = static_cast<std::int32_t>(item / bands);
    const auto first_row = static_cast<std::int32_t>(item % bands) * m_.rows_in_an_item;
    const std::int32_t end_row = std::min(first_row + m_.rows_in_an_item, m_.rows());
    for (std::int32_t first_lane = 0; first_lane < grid.lanes; first_lane += side) {
      std::array<std::array<std::int32_t, coding::lane_modes>, side> inside{};
      std::array<Index, side> starts{};
      for (int lane = 0; lane < side; ++lane)
        starts[lane] = grid.locate(segment * grid.lanes + first_lane + lane, inside[lane].data());
      for (std::int32_t row = first_row; row < end_row; ++row) {
        const std::int32_t j = row % grid.box[1];
        const std::int32_t k = row / grid.box[1] % grid.box[2];
        const std::int32_t l = row / grid.box[1] / grid.box[2];
        const std::int32_t offset = j * grid.strides[1] + k * grid.strides[2] + l * grid.strides[3];
        std::int32_t* const lanes =
            m_.lanes + (segment * grid.places() + Index{row} * grid.box[0]) * grid.lanes +
            first_lane;
        Rows rows{};
        std::array<std::int32_t, side> lengths{};
        for (int lane = 0; lane < side; ++lane) {
          const auto& in = inside[lane];
          lengths[lane] = j < in[1] && k < in[2] && l < in[3] ? in[0] : 0;
          rows[lane] = m_.array + (lengths[lane] > 0 ? starts[lane] + offset : 0);
        }
        const std::int32_t shared = *std::min_element(lengths.begin(), lengths.end());
        const std::int32_t done = shared < side ? 0 : shared;
        // The last square overlaps the one before it.
        for (std::int32_t i = 0; i < done; i += side)
          move_square(rows, std::min(i, done - side), lanes);
        for (int lane = 0; lane < side; ++lane) {
          if (lengths[lane] > done)
            m_.move_row(rows[lane] - m_.array + done, lanes + Index{done} * grid.lanes + lane,
                        lengths[lane] - done);
        }
      }
    }
  }

 private:
  void move_square(const Rows& rows, Index first, std::int32_t* lanes) const {
    const auto in_lanes = [&](int i) { return lanes + (first + i) * m_.grid.lanes; };
    const auto in_rows = [&](int i) { return rows[i] + first; };
    m_.to_lanes ? transpose_square(in_rows, in_lanes) : transpose_square(in_lanes, in_rows);
  }

  coding::MoveLanes<std::int32_t> m_;
};

}  // namespace pintuck::detail::host
