#pragma once

// Electrons in one dimension of space and two of velocity, under their own electric field and a
// weak magnetic one: the Vlasov-Poisson system. Two beams run into each other, and grow unstable.
// The scheme is semi-Lagrangian and split by direction. Each rank has a slab of x.

#include <mpi.h>

#include <Kokkos_Core.hpp>
#include <cmath>
#include <numeric>
#include <stdexcept>
#include <vector>

namespace vlasov {

/// Along x, vx and vy.
using Distribution = Kokkos::View<double***, Kokkos::LayoutRight>;

constexpr double length = 10 * M_PI;
constexpr double top_speed = 7;
constexpr double magnetic_field = 0.01;
constexpr int ghosts = 2;

/// Gauss' law for this density of electrons, among ions that make the whole neutral.
inline std::vector<double> electric_field(const std::vector<double>& density) {
  const auto n = static_cast<double>(density.size());
  const auto mean = [&](const std::vector<double>& values) {
    return std::accumulate(values.begin(), values.end(), 0.0) / n;
  };
  const double ions = mean(density);
  std::vector<double> field(density.size());
  for (std::size_t i = 1; i < field.size(); ++i)
    field[i] = field[i - 1] + (ions - (density[i - 1] + density[i]) / 2) * length / n;
  const double offset = mean(field);
  for (double& value : field) value -= offset;
  return field;
}

inline double field_energy(const std::vector<double>& density) {
  const std::vector<double> field = electric_field(density);
  return std::inner_product(field.begin(), field.end(), field.begin(), 0.0) * length /
         static_cast<double>(2 * field.size());
}

KOKKOS_INLINE_FUNCTION double velocity(int j, int cells) {
  return top_speed * ((2.0 * j + 1) / cells - 1);
}

/// Moves f along one direction, by less than a cell, with cubic interpolation.
template <int Direction>
void advect(const Distribution& f, const Distribution& next,
            const Kokkos::View<const double*>& field, double dt) {
  const int n = f.extent_int(1);
  const double cell = (Direction == 0 ? length : 2 * top_speed) / n;
  Kokkos::parallel_for(
      "advect",
      Kokkos::MDRangePolicy<Kokkos::Rank<3>>({ghosts, 0, 0}, {f.extent_int(0) - ghosts, n, n}),
      KOKKOS_LAMBDA(int i, int j, int k) {
        const double speed = Direction == 0   ? velocity(j, n)
                             : Direction == 1 ? -field(i - ghosts) - magnetic_field * velocity(k, n)
                                              : magnetic_field * velocity(j, n);
        const int left = speed > 0 ? -1 : 0;
        const double s = -speed * dt / cell - left;
        const Kokkos::Array<double, 4> weights{
            -s * (s - 1) * (s - 2) / 6, (s + 1) * (s - 1) * (s - 2) / 2, -(s + 1) * s * (s - 2) / 2,
            (s + 1) * s * (s - 1) / 6};
        double value = 0;
        for (int m = 0; m < 4; ++m) {
          Kokkos::Array<int, 3> at{i, j, k};
          at[Direction] += left + m - 1;
          if (Direction == 0 || (at[Direction] >= 0 && at[Direction] < n))
            value += weights[m] * f(at[0], at[1], at[2]);
        }
        next(i, j, k) = value;
      });
}

inline void set_two_beams(const Distribution& f, int first) {
  const int n = f.extent_int(1);
  Kokkos::parallel_for(
      "two beams", Kokkos::MDRangePolicy<Kokkos::Rank<3>>({0, 0, 0}, {f.extent_int(0), n, n}),
      KOKKOS_LAMBDA(int i, int j, int k) {
        const double vx = velocity(j, n);
        const double vy = velocity(k, n);
        f(i, j, k) = (1 + 0.01 * cos(2 * M_PI * (first + i - ghosts) / n)) * exp(-vy * vy / 2) *
                     (exp(-(vx - 2.4) * (vx - 2.4) / 2) + exp(-(vx + 2.4) * (vx + 2.4) / 2)) /
                     (4 * M_PI);
      });
}

/// Of this rank's slab.
inline Kokkos::View<double*> density_of(const Distribution& f) {
  const int n = f.extent_int(1);
  Kokkos::View<double*> density("density", f.extent_int(0) - 2 * ghosts);
  Kokkos::parallel_for(
      "density", density.size(), KOKKOS_LAMBDA(int i) {
        double sum = 0;
        for (int j = 0; j < n; ++j) {
          for (int k = 0; k < n; ++k) sum += f(ghosts + i, j, k);
        }
        density(i) = sum * (2 * top_speed / n) * (2 * top_speed / n);
      });
  return density;
}

class Solver {
 public:
  /// With this many cells in each direction.
  explicit Solver(int cells) : cells_(cells) {
    MPI_Comm_rank(MPI_COMM_WORLD, &rank_);
    MPI_Comm_size(MPI_COMM_WORLD, &size_);
    if (cells < ghosts * size_) throw std::invalid_argument("each rank needs two cells of x");
    own_ = cells * (rank_ + 1) / size_ - first();
    f_ = Distribution("f", own_ + 2 * ghosts, cells, cells);
    next_ = Distribution("next", own_ + 2 * ghosts, cells, cells);
    set_two_beams(f_, first());
  }

  int rank() const { return rank_; }
  /// This rank's first cell of x, and its slab without the ghosts.
  int first() const { return cells_ * rank_ / size_; }
  Distribution slab() const { return planes(ghosts, own_); }
  double time_step() const { return 4.0 / cells_; }

  /// All along x.
  std::vector<double> density() const {
    const auto mine = Kokkos::create_mirror_view_and_copy(Kokkos::HostSpace(), density_of(f_));
    std::vector<double> all(cells_);
    std::copy_n(mine.data(), own_, all.begin() + first());
    MPI_Allreduce(MPI_IN_PLACE, all.data(), cells_, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    return all;
  }

  void advance() {
    stream(time_step() / 2);
    const std::vector<double> all = electric_field(density());
    const Kokkos::View<double*> field("field", own_);
    Kokkos::deep_copy(field, Kokkos::View<const double*, Kokkos::HostSpace>(&all[first()], own_));
    advect<1>(f_, next_, field, time_step());
    advect<2>(next_, f_, field, time_step());
    stream(time_step() / 2);
  }

 private:
  Distribution planes(int begin, int n) const {
    return Kokkos::subview(f_, std::pair(begin, begin + n), Kokkos::ALL, Kokkos::ALL);
  }
  void stream(double dt) {
    const int right = (rank_ + 1) % size_;
    const int left = (rank_ + size_ - 1) % size_;
    shift(own_, right, 0, left);
    shift(ghosts, left, own_ + ghosts, right);
    advect<0>(f_, next_, {}, dt);
    std::swap(f_, next_);
  }
  /// Sends planes to one neighbour, and fills ghosts from the other.
  void shift(int sent, int to, int filled, int from) const {
    const auto out = Kokkos::create_mirror_view_and_copy(Kokkos::HostSpace(), planes(sent, ghosts));
    const auto in = Kokkos::create_mirror_view(planes(filled, ghosts));
    const auto n = static_cast<int>(in.size());
    MPI_Sendrecv(out.data(), n, MPI_DOUBLE, to, 0, in.data(), n, MPI_DOUBLE, from, 0,
                 MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    Kokkos::deep_copy(planes(filled, ghosts), in);
  }

  int cells_;
  int rank_ = 0;
  int size_ = 1;
  int own_ = 0;
  Distribution f_;
  Distribution next_;
};

}  // namespace vlasov
