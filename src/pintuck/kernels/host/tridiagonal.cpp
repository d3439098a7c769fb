#include "pintuck/kernels/host/tridiagonal.hpp"

#include <cmath>

#include "pintuck/kernels/host/simd.hpp"

namespace pintuck::detail::host {
namespace {

using Doubles = Simd<double>;
constexpr Index double_lanes = Doubles::lanes;
/// As many as the registers hold, and they all start in the same vector.
constexpr int columns_at_once = std::min(vector_registers / 8, Doubles::lanes);
constexpr int chunk_vectors = vector_registers / 8;
constexpr Index chunk_columns = chunk_vectors * double_lanes;

Index vector_start(Index i) { return i / double_lanes * double_lanes; }

double dot(const double* x, const double* y, Index begin, Index end) {
  Doubles::Vector sum{};
  for (Index i = begin; i < end; i += double_lanes)
    sum += Doubles::load(x + i) * Doubles::load(y + i);
  return Doubles::sum(sum);
}

// NOLINTBEGIN(modernize-avoid-c-arrays): std::array drops the vector attribute

/// A -= v w^T + w v^T and then product += A next, for the columns from j on. They are stored from
/// the start of their diagonal entries' vector, so only what lies below that counts twice.
void update_and_multiply(double* a, Index lead, Index j, const double* v, const double* w,
                         const double* next, double* product) {
  using V = Doubles;
  V::Vector dots[columns_at_once] = {};
  double v_j[columns_at_once], w_j[columns_at_once], next_j[columns_at_once];
  for (int c = 0; c < columns_at_once; ++c) {
    v_j[c] = v[j + c];
    w_j[c] = w[j + c];
    next_j[c] = next[j + c];
  }
  const auto step = [&](Index i, V::Vector next_i) {
    const V::Vector v_i = V::load(v + i);
    const V::Vector w_i = V::load(w + i);
    V::Vector sum = V::load(product + i);
#pragma GCC unroll 4
    for (int c = 0; c < columns_at_once; ++c) {
      double* at = a + (j + c) * lead + i;
      const V::Vector entry = V::load(at) - v_i * w_j[c] - w_i * v_j[c];
      V::store(at, entry);
      sum += entry * next_j[c];
      dots[c] += entry * next_i;
    }
    V::store(product + i, sum);
  };
  step(vector_start(j), V::Vector{});
  for (Index i = vector_start(j) + double_lanes; i < lead; i += double_lanes)
    step(i, V::load(next + i));
#pragma GCC unroll 4
  for (int c = 0; c < columns_at_once; ++c) product[lead + j + c] = V::sum(dots[c]);
}

/// Reflects a few columns, which are stored by rows, by `first` and then by `second`.
template <int Vectors>
void reflect_twice(double* rows, Index begin, Index end, const double* first, double first_tau,
                   const double* second, double second_tau, double overlap) {
  using V = Doubles;
  V::Vector s[Vectors] = {}, t[Vectors] = {};
  for (Index i = begin; i < end; ++i) {
#pragma GCC unroll 4
    for (int c = 0; c < Vectors; ++c) {
      const V::Vector entry = V::load(rows + (i * Vectors + c) * double_lanes);
      s[c] += entry * first[i];
      t[c] += entry * second[i];
    }
  }
  for (int c = 0; c < Vectors; ++c) {
    s[c] *= first_tau;
    t[c] = (t[c] - s[c] * overlap) * second_tau;
  }
  for (Index i = begin; i < end; ++i) {
    const double along_first = first[i];
    const double along_second = second[i];
#pragma GCC unroll 4
    for (int c = 0; c < Vectors; ++c) {
      double* at = rows + (i * Vectors + c) * double_lanes;
      V::store(at, V::load(at) - s[c] * along_first - t[c] * along_second);
    }
  }
}

// NOLINTEND(modernize-avoid-c-arrays)

}  // namespace

Tridiagonal::Tridiagonal(const Workers& workers, const HostMatrix& upper, double negligible)
    : n_(upper.rows), lead_(vector_start(n_ + double_lanes - 1)), matrix_(lead_ * lead_) {
  // With a trace near 1, no square overflows, and those that underflow do not matter.
  double trace = 0;
  for (Index j = 0; j < n_; ++j) trace += upper(j, j);
  const double scale = std::isnormal(trace) ? std::ldexp(1.0, -std::ilogb(trace)) : 1;
  for (Index top = 0; top < n_; top += double_lanes) {
    for (Index j = 0; j < std::min(top + double_lanes, n_); ++j) {
      for (Index i = top; i < std::min(top + double_lanes, n_); ++i)
        column(j)[i] = scale * upper(std::min(i, j), std::max(i, j));
    }
  }
  // Each thread keeps its own stripes of columns, and so keeps them in its cache.
  constexpr Index columns_for_a_thread = 160;
  const auto threads =
      static_cast<int>(std::clamp<Index>(n_ / columns_for_a_thread, 1, workers.count));
  const Aligned<double> work((2 + 2 * threads) * lead_);
  const double* v = work.data();
  double* w = work.data() + lead_;
  double* product = w + lead_;
  double left = scale * trace;
  for (Index j = 0; j < n_; ++j) {
    double* next = column(j);
    const Index top = vector_start(j);
    for (Index i = top; i < lead_; ++i) next[i] -= v[i] * w[j] + w[i] * v[j];
    diagonal.push_back(next[j] / scale);
    left -= next[j];
    if (j + 1 == n_) return;
    if (negligible > 0 && left < scale * negligible) break;
    beside.push_back(make_reflector(j) / scale);
    std::fill_n(product, 2 * lead_, 0);
    // The columns before j + 1 hold reflectors, and must stay out of the update.
    Index c = j + 1;
    for (; c % columns_at_once != 0; ++c) {
      double* a = column(c);
      for (Index i = top; i < lead_; ++i) {
        a[i] -= v[i] * w[c] + w[i] * v[c];
        product[i] += a[i] * next[c];
      }
      product[lead_ + c] = dot(a, next, top + double_lanes, lead_);
    }
    const int jobs = n_ - j > columns_for_a_thread ? threads : 1;
    const auto stripes = [&](int job) {
      double* own = product + 2 * lead_ * job;
      if (job > 0) std::fill_n(own, 2 * lead_, 0);
      const Index last = (n_ - 1) / columns_at_once * columns_at_once;
      for (Index i = c; i < n_; i += columns_at_once) {
        // Every other step runs backwards, and starts on what is still in the cache.
        const Index k = j % 2 == 0 ? i : last - (i - c);
        if (jobs == 1 || k / double_lanes % jobs == job)
          update_and_multiply(matrix_.data(), lead_, k, v, w, next, own);
      }
    };
    jobs == 1 ? stripes(0) : workers.run("pintuck::tridiagonal", jobs, stripes);
    for (int job = 1; job < jobs; ++job) {
      for (Index i = top; i < 2 * lead_; ++i) product[i] += product[2 * lead_ * job + i];
    }
    v = next;
    const double tau = taus_.back();
    for (Index i = top; i < lead_; ++i) w[i] = tau * (product[i] + product[lead_ + i]);
    std::fill(w + top, w + j + 1, 0);
    const double along_v = tau / 2 * dot(w, v, top, lead_);
    for (Index i = top; i < lead_; ++i) w[i] -= along_v * v[i];
  }
  trace_left = std::max(left, 0.0) / scale;
}

/// Turns column j into the vector that reflects it onto entry j + 1, and returns that entry.
double Tridiagonal::make_reflector(Index j) {
  double* v = column(j);
  const double leading = v[j + 1];
  std::fill(v, v + j + 2, 0);
  const double rest = dot(v, v, vector_start(j), lead_);
  constexpr double nothing = 1e-200;
  if (!(rest > nothing)) {
    std::fill(v, v + lead_, 0);
    taus_.push_back(0);
    return leading;
  }
  const double image = -std::copysign(std::sqrt(leading * leading + rest), leading);
  const double scale = 1 / (leading - image);
  for (Index i = vector_start(j); i < lead_; ++i) v[i] *= scale;
  v[j + 1] = 1;
  taus_.push_back((image - leading) / image);
  return image;
}

HostMatrix Tridiagonal::rotated_back(const Workers& workers, const HostMatrix& vectors) const {
  HostMatrix result(n_, vectors.columns);
  workers.split("pintuck::rotate_back", ceil_div(vectors.columns, chunk_columns), 1,
                [&](int /*job*/, Index begin, Index end) {
                  const Aligned<double> rows(n_ * chunk_columns);
                  for (Index chunk = begin; chunk < end; ++chunk)
                    rotate_chunk(vectors, chunk * chunk_columns, rows.data(), result);
                });
  return result;
}

void Tridiagonal::rotate_chunk(const HostMatrix& vectors, Index first, double* rows,
                               HostMatrix& result) const {
  const Index columns = std::min(chunk_columns, vectors.columns - first);
  const bool narrow = 2 * columns <= chunk_columns;
  const Index width = narrow ? chunk_columns / 2 : chunk_columns;
  const auto reflect = narrow ? reflect_twice<chunk_vectors / 2> : reflect_twice<chunk_vectors>;
  std::fill_n(rows, n_ * width, 0);
  for (Index i = 0; i < vectors.rows; ++i) {
    for (Index c = 0; c < columns; ++c) rows[i * width + c] = vectors(i, first + c);
  }
  for (Index j = count(taus_) - 1; j >= 0; j -= 2) {
    const Index before = std::max<Index>(j - 1, 0);
    reflect(rows, before + 1, n_, column(j), taus_[j], column(before), j > 0 ? taus_[before] : 0,
            dot(column(j), column(before), vector_start(j), lead_));
  }
  for (Index i = 0; i < n_; ++i) {
    for (Index c = 0; c < columns; ++c) result(i, first + c) = rows[i * width + c];
  }
}

}  // namespace pintuck::detail::host
