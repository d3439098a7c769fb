#include "eigensolver_times.hpp"

#include <cmath>
#include <random>

#include "pintuck/core/error.hpp"
#include "pintuck/core/stopwatch.hpp"
#include "pintuck/linalg/eigenvectors.hpp"
#include "pintuck/linalg/lapack.hpp"

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" void dsyevr_(const char* job, const char* range, const char* triangle, const int* n,
                        double* a, const int* a_lead, const double* lowest, const double* highest,
                        const int* first, const int* last, const double* tolerance, int* found,
                        double* values, double* vectors, const int* vectors_lead, int* support,
                        double* work, const int* work_size, int* int_work, const int* int_work_size,
                        int* info, std::size_t job_length, std::size_t range_length,
                        std::size_t triangle_length);

namespace pintuck::perf {
namespace {

using detail::HostMatrix;

/// Its singular values fall evenly to a thousandth, as those of a real field's unfolding might.
HostMatrix graded_gram(int n) {
  std::mt19937_64 random(1);
  std::normal_distribution<double> normal;
  HostMatrix a(n, n), gram(n, n);
  for (double& entry : a.values) entry = normal(random);
  detail::lapack::replace_by_q<double>(n, n, a.values.data(), n);
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < n; ++i) a(i, j) *= std::pow(1e-3, static_cast<double>(j) / n);
  }
  detail::lapack::add_gram(false, n, n, a.values.data(), n, gram.values.data());
  return gram;
}

/// Finds the eigenvectors from the `first` smallest on, and returns the least value among theirs.
double least_by_dsyevr(HostMatrix gram, int first) {
  const auto n = static_cast<int>(gram.rows);
  const int work_size = 70 * n, int_work_size = 10 * n;
  const double zero = 0;
  std::vector<double> values(n), vectors(gram.values.size()), work(work_size);
  std::vector<int> support(2 * gram.rows), int_work(int_work_size);
  int found = 0, info = 0;
  dsyevr_("V", first > 1 ? "I" : "A", "U", &n, gram.values.data(), &n, &zero, &zero, &first, &n,
          &zero, &found, values.data(), vectors.data(), &n, support.data(), work.data(), &work_size,
          int_work.data(), &int_work_size, &info, 1, 1, 1);
  if (info != 0) detail::fail("dsyevr failed with the code ", info);
  return values[0];
}

}  // namespace

std::string eigensolver_times(int rows) {
  if (rows < 3) detail::reject("the eigensolver's benchmark needs 3 rows or more, got ", rows);
  const detail::lapack::OneThread one_thread;
  const HostMatrix gram = graded_gram(rows);
  const int rank = rows / 3;
  double ours = HUGE_VAL, theirs = HUGE_VAL;
  const auto timed = [](double& best, const auto& call) {
    const detail::Stopwatch clock{};
    const double value = call();
    best = std::min(best, clock.seconds());
    return value;
  };
  for (int call = 0; call < 3 + 1000 / rows; ++call) {
    const double our_value = timed(ours, [&] {
      return detail::leading_eigenvectors(gram, {rank, {}}).spectrum.squares[rank - 1];
    });
    const double value = timed(theirs, [&] { return least_by_dsyevr(gram, rows - rank + 1); });
    // For all vectors it takes another algorithm, which may be the faster one.
    timed(theirs, [&] { return least_by_dsyevr(gram, 1); });
    if (!(std::abs(our_value - value) <= 1e-12))
      detail::fail("the eigensolvers disagree: ", our_value, " and ", value);
  }
  return detail::text(R"({"pintuck": )", ours, R"(, "dsyevr": )", theirs, '}');
}

}  // namespace pintuck::perf
