#include "pintuck/linalg/cholesky_qr.hpp"

#include "pintuck/core/error.hpp"
#include "pintuck/kernels/sample.hpp"
#include "pintuck/linalg/column_folder.hpp"
#include "pintuck/linalg/eigenvectors.hpp"
#include "pintuck/linalg/gram.hpp"
#include "pintuck/linalg/lapack.hpp"
#include "pintuck/linalg/orthonormalize.hpp"

namespace pintuck::detail {
namespace {

using Matrix = Tensor<double>;
constexpr double double_epsilon = std::numeric_limits<double>::epsilon();
constexpr Index cholesky_block = 24;

/// Of the columns, with one wait for all.
std::vector<HostMatrix> column_grams(Device<double>& device, const std::vector<Matrix>& matrices) {
  std::vector<Matrix> grams(matrices.size());
  for (int i = 0; i < count(matrices); ++i)
    add_gram_on_device(device, matrices[i], {1}, grams[i], true);
  return device.all_to_host(grams);
}

/// Threads only get in the way of BLAS on so small a matrix.
void factorise_all(Device<double>& device, int jobs, const std::function<void(int)>& job) {
  lapack::side_by_side(device.workers(), "pintuck::cholesky", jobs, [&](int i) {
    const lapack::OneThread blas;
    job(i);
  });
}

Matrix times(Device<double>& device, const Matrix& a, const Matrix& b) {
  Matrix product = device.allocate("pintuck::basis", {a.rows(), b.columns()});
  device.multiply({{a, b, product}});
  return product;
}

struct CholeskyStep {
  HostMatrix inverse;  ///< to multiply the columns by; empty if there is none
  bool is_last = false;
};

/// Of a Gram matrix that is scaled to a unit diagonal. It is shifted if rounding has left it
/// indefinite, and empty if even that fails.
HostMatrix cholesky_factor(const HostMatrix& gram) {
  const Index n = gram.rows;
  for (const double shift : {0.0, 1.0, 30.0, 1000.0}) {
    HostMatrix factor = gram;
    for (Index j = 0; j < n; ++j) factor(j, j) += shift * static_cast<double>(n) * double_epsilon;
    Index done = 0;
    for (Index end = 0; done == end && done < n;) {
      end = std::min(done + cholesky_block, n);
      done = lapack::extend_cholesky_factor(factor, done, end);
    }
    if (done == n) return factor;
  }
  return {};
}

/// Scales a Gram matrix to a unit diagonal, and returns the columns' lengths. A column that is too
/// short for that counts as zero, and as orthogonal to the others.
std::vector<double> take_lengths(HostMatrix& gram) {
  std::vector<double> lengths(gram.rows);
  std::vector<double> scales(gram.rows);
  for (Index j = 0; j < gram.rows; ++j) {
    const bool counts = gram(j, j) > std::numeric_limits<double>::min() / double_epsilon;
    lengths[j] = counts ? std::sqrt(gram(j, j)) : 0;
    scales[j] = counts ? 1 / lengths[j] : 0;
    for (Index i = 0; i < j; ++i) gram(i, j) *= scales[i] * scales[j];
    gram(j, j) = 1;
  }
  return lengths;
}

CholeskyStep cholesky_step(HostMatrix gram) {
  const Index n = gram.rows;
  const std::vector<double> lengths = take_lengths(gram);
  if (!std::all_of(lengths.begin(), lengths.end(), [](double l) { return std::isnormal(l); }))
    return {};
  const HostMatrix factor = cholesky_factor(gram);
  if (factor.rows == 0) return {};
  CholeskyStep step{lapack::triangular_inverse(factor, n)};
  double defect = 0;
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i <= j; ++i) step.inverse(i, j) /= lengths[i];
    for (Index i = 0; i < j; ++i) defect += 2 * gram(i, j) * gram(i, j);
  }
  // The Gram matrix then has a condition number below 3, and one step loses nothing.
  step.is_last = defect < 0.25;
  return step;
}

/// One step for each matrix, from its Gram matrix. One that has no Cholesky factor, or that gets no
/// `more` steps, is finished by Householder's. Returns those that need another.
Modes take_steps(Device<double>& device, std::vector<Matrix>& matrices, const Modes& open,
                 std::vector<HostMatrix> grams, bool more = true) {
  std::vector<CholeskyStep> steps(open.size());
  factorise_all(device, count(open), [&](int j) { steps[j] = cholesky_step(std::move(grams[j])); });
  Modes again;
  std::vector<Matrix> failed;
  for (int j = 0; j < count(open); ++j) {
    Matrix& a = matrices[open[j]];
    if (steps[j].inverse.rows > 0)
      a = times(device, a, device.to_device("pintuck::rotation", steps[j].inverse));
    if (steps[j].is_last) continue;
    if (steps[j].inverse.rows > 0 && more) {
      again.push_back(open[j]);
    } else {
      failed.push_back(a);
    }
  }
  if (!failed.empty()) device.orthonormalize(failed);
  return again;
}

void take_all_steps(Device<double>& device, std::vector<Matrix>& matrices, Modes open) {
  // Each shifted step gains six digits of the condition number.
  constexpr int most_steps = 5;
  for (int step = 1; !open.empty(); ++step) {
    std::vector<Matrix> current;
    for (const int i : open) current.push_back(matrices[i]);
    open = take_steps(device, matrices, open, column_grams(device, current), step < most_steps);
  }
}

/// In the Cholesky factor of a Gaussian sketch's Gram matrix, a squared pivot estimates what the
/// columns before it miss of the sample. Factorises until `oversample` of them in a row are below
/// `allowed`, or until rounding takes over, and returns that width.
Index width_to_lose(HostMatrix& gram, double allowed, Index oversample) {
  Index quiet = 0;
  for (Index done = 0; done < gram.rows;) {
    const Index end = std::min(done + cholesky_block, gram.rows);
    const double noise = 100 * double_epsilon * gram(done, done);
    const Index reached = lapack::extend_cholesky_factor(gram, done, end);
    for (; done < reached; ++done) {
      const double missed = gram(done, done) * gram(done, done);
      if (missed <= noise) return done;
      quiet = missed <= allowed ? quiet + 1 : 0;
      if (quiet > oversample) return done + 1;
    }
    if (reached < end) return reached;
  }
  return gram.rows;
}

struct OrderedSearch {
  int task;
  Matrix sample;
  Index width;
  Index most_width;
  Matrix range = {};
  HostMatrix rotation = {};  ///< of the range, or the basis itself of a short mode
  bool is_cramped = false;
};

template <class T>
class OrderedRanges {
 public:
  OrderedRanges(Device<T>& device, const std::vector<RangeTask<T>>& tasks,
                const RangeSettings& settings)
      : device_(device),
        wide_(device.in_double()),
        tasks_(tasks),
        oversample_(settings.oversample),
        widest_(settings.widest),
        norms_(count(tasks)),
        bases_(tasks.size()) {}

  std::vector<Basis<T>> run() {
    std::vector<OrderedSearch> open;
    for (int i = 0; i < count(tasks_); ++i) {
      const Matrix sample = converted(wide_, "pintuck::sample", tasks_[i].sample);
      wide_.add_squared_norm(sample, norms_.from(i));
      const Index most =
          std::min({sample.rows(), sample.columns(), tasks_[i].choice.most + oversample_});
      open.push_back(
          {i, sample, std::min({most, first_ordered_width, widest_for(sample.rows())}), most});
    }
    std::vector<OrderedSearch> sketched;
    while (!open.empty()) open = sketch(std::move(open), sketched);
    if (!sketched.empty()) sharpen(sketched);
    return std::move(bases_);
  }

 private:
  /// Its own eigenproblem takes less than the launches of a sketch.
  static bool is_short(const OrderedSearch& s) { return s.sample.rows() <= 48; }

  /// A wider sketch of a long mode costs more than the eigenproblem that it shrinks.
  Index widest_for(Index rows) const {
    constexpr Index always_cheap = 128;
    return std::max(always_cheap, std::min(3 * rows / 5, widest_));
  }

  /// Moves the searches whose width is enough to `done`, and returns those to try again.
  std::vector<OrderedSearch> sketch(std::vector<OrderedSearch> searches,
                                    std::vector<OrderedSearch>& done) {
    std::vector<Matrix> ranges;
    for (OrderedSearch& s : searches) {
      s.range =
          is_short(s)
              ? s.sample.transposed()
              : times(wide_, s.sample,
                      gaussian_matrix(wide_, tasks_[s.task].stream, s.sample.columns(), s.width));
      ranges.push_back(s.range);
    }
    std::vector<HostMatrix> grams = column_grams(wide_, ranges);
    factorise_all(wide_, count(searches), [&](int i) { choose_width(searches[i], grams[i]); });
    std::vector<OrderedSearch> again;
    for (OrderedSearch& s : searches) {
      const double squared_norm = norms_[s.task].value();
      if (!(squared_norm <= largest_safe_square<T>)) {
        bases_[s.task].spectrum.beyond = std::nan("");
      } else if (is_short(s)) {
        if (s.rotation.columns < s.rotation.rows)
          take_vectors(s, wide_.to_device("pintuck::basis", s.rotation));
      } else if (!s.is_cramped && s.rotation.rows == 0) {
        bases_[s.task] = {identity_matrix(device_, s.sample.rows(), 1), {{0}, squared_norm}};
      } else if (!s.is_cramped) {
        done.push_back(std::move(s));
      } else if (const Index widest = widest_for(s.sample.rows()); 4 * s.width < 3 * widest) {
        s.width = std::min({2 * s.width, s.most_width, widest});
        again.push_back(std::move(s));
      }
    }
    return again;
  }

  void choose_width(OrderedSearch& s, HostMatrix& gram) {
    const RankChoice& choice = tasks_[s.task].choice;
    const double squared_norm = norms_[s.task].value();
    s.is_cramped = false;
    if (!(squared_norm <= largest_safe_square<T>)) return;
    if (is_short(s)) {
      Eigenvectors found = leading_eigenvectors(gram, choice);
      bases_[s.task].spectrum = std::move(found.spectrum);
      s.rotation = std::move(found.vectors);
      return;
    }
    const Index width =
        width_to_lose(gram, choice.loss_fraction.value() * squared_norm, oversample_);
    if (width == 0) return;
    // The sharpened range loses less than the sketch, and a floor of noise may be lost whole.
    constexpr double gain_of_a_power_step = 2;
    const double bearable =
        std::max(gain_of_a_power_step * *choice.loss_fraction, choice.noise_fraction);
    s.is_cramped = width == s.width && width < s.most_width &&
                   std::pow(gram(width - 1, width - 1), 2) > bearable * squared_norm;
    if (s.is_cramped) return;
    s.rotation = lapack::triangular_inverse(gram, width);
    // The power step would square the sample's scale.
    for (double& entry : s.rotation.values) entry /= std::sqrt(squared_norm);
  }

  void sharpen(const std::vector<OrderedSearch>& searches) {
    std::vector<Matrix> ranges;
    for (const OrderedSearch& s : searches) {
      const Matrix first = times(wide_, s.range.slice(1, 0, s.rotation.rows),
                                 wide_.to_device("pintuck::rotation", s.rotation));
      ranges.push_back(times(wide_, s.sample, times(wide_, s.sample.transposed(), first)));
    }
    const Modes all = all_modes(count(ranges));
    take_steps(wide_, ranges, all, column_grams(wide_, ranges));
    // The columns are now orthonormal enough to choose the ranks, so only those kept are finished.
    std::vector<PendingSums> kept;
    for (const int i : all)
      kept.push_back(
          wide_.slice_norms(times(wide_, searches[i].sample.transposed(), ranges[i]), 1));
    std::vector<HostMatrix> grams = column_grams(wide_, ranges);
    for (const int i : all) {
      Spectrum& spectrum = bases_[searches[i].task].spectrum;
      for (Index j = 0; j < ranges[i].columns(); ++j)
        spectrum.squares.push_back(kept[i][j].value());
      spectrum.beyond = std::max(0.0, norms_[searches[i].task].value() - spectrum.total());
      const Index rank = tasks_[searches[i].task].choice.rank(spectrum);
      ranges[i] = ranges[i].slice(1, 0, rank);
      grams[i] = grams[i].leading_columns(rank).transposed().leading_columns(rank);
    }
    take_all_steps(wide_, ranges, take_steps(wide_, ranges, all, std::move(grams)));
    for (const int i : all) {
      if (ranges[i].columns() < ranges[i].rows()) take_vectors(searches[i], ranges[i]);
    }
  }

  void take_vectors(const OrderedSearch& s, const Matrix& vectors) {
    device_.fix_signs(bases_[s.task].vectors = converted(device_, "pintuck::basis", vectors));
  }

  Device<T>& device_;
  Device<double>& wide_;
  const std::vector<RangeTask<T>>& tasks_;
  Index oversample_;
  Index widest_;
  PendingSums norms_;
  std::vector<Basis<T>> bases_;
};

}  // namespace

void orthonormalize_by_cholesky(Device<double>& device, std::vector<Tensor<double>>& matrices) {
  take_all_steps(device, matrices, all_modes(count(matrices)));
}

template <class T>
HostMatrix factor_by_two_grams(Device<T>& device, const Tensor<T>& x, const Modes& modes) {
  Device<double>& wide = device.in_double();
  Matrix first;
  add_gram_on_device(device, x, modes, first);
  const Index n = first.rows();
  const HostMatrix rotation = lapack::eigenvectors(wide.to_host(first)).vectors.transposed();
  const Matrix on_device = wide.to_device("pintuck::rotation", rotation);
  Matrix second;
  Tensor<T> packed;
  for_each_matrix<T>(
      device, x, modes, gram_tile_columns(device.traits(), n), packed, [&](const Tensor<T>& tile) {
        const Matrix a = converted(wide, "pintuck::widened", tile);
        add_gram_on_device(wide, times(wide, on_device, a.as_matrix({0}, {1}).value()), {0},
                           second);
      });
  HostMatrix gram = wide.to_host(second);
  const std::vector<double> lengths = take_lengths(gram);
  HostMatrix triangle = cholesky_factor(gram);
  if (triangle.rows == 0) fail("a Gram matrix of ", n, " rows has no Cholesky factor");
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < n; ++i) triangle(i, j) = i <= j ? triangle(i, j) * lengths[j] : 0;
  }
  HostMatrix factor(n, n);
  lapack::multiply(false, false, n, n, n, triangle.values.data(), n, rotation.values.data(), n, 0.0,
                   factor.values.data(), n);
  return factor;
}

template <class T>
std::vector<Basis<T>> ordered_ranges(Device<T>& device, const std::vector<RangeTask<T>>& tasks,
                                     const RangeSettings& settings) {
  return OrderedRanges<T>(device, tasks, settings).run();
}

#define PINTUCK_INSTANTIATE(T)                                                                \
  template HostMatrix factor_by_two_grams(Device<T>&, const Tensor<T>&, const Modes&);        \
  template std::vector<Basis<T>> ordered_ranges(Device<T>&, const std::vector<RangeTask<T>>&, \
                                                const RangeSettings&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
