#include "pintuck/linalg/lapack.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <limits>
#include <numeric>
#include <string_view>
#include <type_traits>

#include "pintuck/core/error.hpp"
#include "pintuck/core/tensor.hpp"

// The trailing std::size_t arguments are Fortran's hidden string lengths.
// NOLINTBEGIN(readability-identifier-naming,readability-named-parameter,bugprone-macro-parentheses)
using In = const int*;
#define PINTUCK_DECLARE_FORTRAN(T, gemm, syrk, geqrf, geqrt, orgqr)                               \
  void gemm(const char*, const char*, In, In, In, const T*, const T*, In, const T*, In, const T*, \
            T*, In, std::size_t, std::size_t);                                                    \
  void syrk(const char*, const char*, In, In, const T*, const T*, In, const T*, T*, In,           \
            std::size_t, std::size_t);                                                            \
  void geqrf(In, In, T*, In, T*, T*, In, int*);                                                   \
  void geqrt(In, In, In, T*, In, T*, In, T*, int*);                                               \
  void orgqr(In, In, In, T*, In, const T*, T*, In, int*);
extern "C" {
PINTUCK_DECLARE_FORTRAN(float, sgemm_, ssyrk_, sgeqrf_, sgeqrt_, sorgqr_)
PINTUCK_DECLARE_FORTRAN(double, dgemm_, dsyrk_, dgeqrf_, dgeqrt_, dorgqr_)

__attribute__((weak)) char* openblas_get_config();
__attribute__((weak)) int omp_get_max_threads();
__attribute__((weak)) void omp_set_num_threads(int);

void dsytrd_(const char*, In, double*, In, double*, double*, double*, double*, In, int*,
             std::size_t);
void dstedc_(const char*, In, double*, double*, double*, In, double*, In, int*, In, int*,
             std::size_t);
void dormtr_(const char*, const char*, const char*, In, In, const double*, In, const double*,
             double*, In, double*, In, int*, std::size_t, std::size_t, std::size_t);
void dgeqp3_(In, In, double*, In, int*, double*, double*, In, int*);
void dpotrf_(const char*, In, double*, In, int*, std::size_t);
void dtrsm_(const char*, const char*, const char*, const char*, In, In, const double*,
            const double*, In, double*, In, std::size_t, std::size_t, std::size_t, std::size_t);
void dgesdd_(const char*, In, In, double*, In, double*, double*, In, double*, In, double*, In, int*,
             int*, std::size_t);
}
// NOLINTEND(readability-identifier-naming,readability-named-parameter,bugprone-macro-parentheses)

namespace pintuck::detail::lapack {
namespace {

/// A size narrowed for Fortran, which takes it by address.
class Int {
 public:
  explicit Int(Index value) : value_(static_cast<int>(value)) {
    if (value > std::numeric_limits<int>::max())
      fail("the size ", value, " is too large for LAPACK");
  }
  operator const int*() const { return &value_; }  // NOLINT(google-explicit-constructor)

 private:
  int value_;
};

template <class T, class Single, class Double>
auto pick(Single* for_float, Double* for_double) {
  if constexpr (std::is_same_v<T, float>) {
    return for_float;
  } else {
    return for_double;
  }
}

void check(int info, const char* routine, Index m, Index n) {
  if (info != 0)
    fail("LAPACK's ", routine, " failed with info ", info, " on a ", m, "x", n, " matrix");
}

/// By halves and products, in a third of the time of OpenBLAS' dtrtri. `x` starts as zeros.
void invert_triangle(const double* r, Index r_lead, double* x, Index lead, Index n, double* work) {
  constexpr Index smallest_to_halve = 16;
  if (n < smallest_to_halve) {
    for (Index j = 0; j < n; ++j) {
      x[j + j * lead] = 1 / r[j + j * r_lead];
      for (Index k = 0; k < j; ++k) {
        const double weight = -r[k + j * r_lead] * x[j + j * lead];
        for (Index i = 0; i <= k; ++i) x[i + j * lead] += x[i + k * lead] * weight;
      }
    }
    return;
  }
  const Index half = n / 2;
  const Index rest = n - half;
  double* const last = x + half * (lead + 1);
  invert_triangle(r, r_lead, x, lead, half, work);
  invert_triangle(r + half * (r_lead + 1), r_lead, last, lead, rest, work);
  multiply(false, false, half, rest, rest, r + half * r_lead, r_lead, last, lead, 0.0, work, half);
  for (Index i = 0; i < half * rest; ++i) work[i] = -work[i];
  multiply(false, false, half, rest, half, x, lead, work, half, 0.0, x + half * lead, lead);
}

}  // namespace

OneThread::OneThread() {
  if (omp_get_max_threads != nullptr && omp_set_num_threads != nullptr)
    threads_ = omp_get_max_threads();
  if (threads_ > 1) omp_set_num_threads(1);
}

OneThread::~OneThread() {
  if (threads_ > 1) omp_set_num_threads(threads_);
}

int most_callers() {
  static const int most = [] {
    constexpr std::string_view key = "MAX_THREADS=";
    const char* at =
        openblas_get_config != nullptr ? std::strstr(openblas_get_config(), key.data()) : nullptr;
    // Its own threads hold half of its buffers, and a routine may take two.
    return at != nullptr ? std::max(std::atoi(at + key.size()) / 2, 1)
                         : std::numeric_limits<int>::max();
  }();
  return most;
}

void side_by_side(const host::Workers& workers, const char* label, int jobs,
                  const std::function<void(int)>& job) {
  std::atomic<int> next = 0;
  workers.run(label, std::min({jobs, workers.count, most_callers()}), [&](int /*worker*/) {
    for (int i = next++; i < jobs; i = next++) job(i);
  });
}

template <class T>
void add_gram(bool transposed, Index n, Index k, const T* a, Index lead, T* c) {
  const T one = 1;
  pick<T>(ssyrk_, dsyrk_)("U", transposed ? "T" : "N", Int(n), Int(k), &one, a, Int(lead), &one, c,
                          Int(n), 1, 1);
}

template <class T>
void multiply(bool a_transposed, bool b_transposed, Index m, Index n, Index k, const T* a,
              Index a_lead, const T* b, Index b_lead, T beta, T* c, Index c_lead) {
  const T one = 1;
  pick<T>(sgemm_, dgemm_)(a_transposed ? "T" : "N", b_transposed ? "T" : "N", Int(m), Int(n),
                          Int(k), &one, a, Int(a_lead), b, Int(b_lead), &beta, c, Int(c_lead), 1,
                          1);
}

template <class T>
void replace_by_q(Index m, Index n, T* a, Index lead) {
  std::vector<T> tau(n);
  std::vector<T> work(64 * n);
  int info = 0;
  pick<T>(sgeqrf_, dgeqrf_)(Int(m), Int(n), a, Int(lead), tau.data(), work.data(), Int(64 * n),
                            &info);
  check(info, "geqrf", m, n);
  pick<T>(sorgqr_, dorgqr_)(Int(m), Int(n), Int(n), a, Int(lead), tau.data(), work.data(),
                            Int(64 * n), &info);
  check(info, "orgqr", m, n);
}

template <class T>
void replace_by_r(Index m, Index n, T* a, Index lead) {
  const Index block = std::min<Index>(n, 32);
  std::vector<T> reflectors(block * n);
  std::vector<T> work(block * n);
  int info = 0;
  pick<T>(sgeqrt_, dgeqrt_)(Int(m), Int(n), Int(block), a, Int(lead), reflectors.data(), Int(block),
                            work.data(), &info);
  check(info, "geqrt", m, n);
  for (Index j = 0; j < n; ++j) std::fill(a + j * lead + j + 1, a + j * lead + n, T{0});
}

HostMatrix product(const HostMatrix& a, const HostMatrix& b) {
  HostMatrix c(a.rows, b.columns);
  multiply(false, false, a.rows, b.columns, a.columns, a.values.data(), a.rows, b.values.data(),
           b.rows, 0.0, c.values.data(), c.rows);
  return c;
}

std::pair<HostMatrix, HostMatrix> pivoted_qr(const HostMatrix& given) {
  const Index m = given.rows;
  const Index n = given.columns;
  std::vector<double> sizes(m);
  for (Index i = 0; i < m * n; ++i)
    sizes[i % m] = std::max(sizes[i % m], std::abs(given.values[i]));
  Extents order(m);
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(),
                   [&](Index i, Index j) { return sizes[i] > sizes[j]; });
  HostMatrix a(m, n);
  for (Index i = 0; i < m * n; ++i) a.values[i] = given(order[i % m], i / m);
  const Index rank = std::min(m, n);
  std::vector<int> pivots(n);
  std::vector<double> tau(rank);
  std::vector<double> work(66 * (n + 1));
  int info = 0;
  dgeqp3_(Int(m), Int(n), a.values.data(), Int(m), pivots.data(), tau.data(), work.data(),
          Int(count(work)), &info);
  check(info, "geqp3", m, n);
  HostMatrix r(rank, n);
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i <= std::min(j, rank - 1); ++i) r(i, pivots[j] - 1) = a(i, j);
  }
  dorgqr_(Int(m), Int(rank), Int(rank), a.values.data(), Int(m), tau.data(), work.data(),
          Int(count(work)), &info);
  check(info, "orgqr", m, n);
  HostMatrix q(m, rank);
  for (Index i = 0; i < m * rank; ++i) q(order[i % m], i / m) = a.values[i];
  return {std::move(q), std::move(r)};
}

Decomposition eigenvectors(HostMatrix gram) {
  return leading_eigenvectors(std::move(gram),
                              [](const std::vector<double>& squares) { return count(squares); });
}

Decomposition leading_eigenvectors(HostMatrix gram,
                                   const std::function<Index(const std::vector<double>&)>& wanted) {
  const Index n = gram.rows;
  // The lower triangle is reduced faster.
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < j; ++i) gram(j, i) = gram(i, j);
  }
  constexpr Index for_blocked_reflectors = Index{65} * 64;
  const Index work_size = for_blocked_reflectors + 70 * n;
  std::vector<double> diagonal(n), beside(n), tau(n), work(work_size);
  int info = 0;
  dsytrd_("L", Int(n), gram.values.data(), Int(n), diagonal.data(), beside.data(), tau.data(),
          work.data(), Int(work_size), &info, 1);
  check(info, "sytrd", n, n);
  Decomposition found = tridiagonal_eigenvectors(std::move(diagonal), std::move(beside));
  HostMatrix& vectors = found.vectors;
  vectors.columns = std::min(n, wanted(found.squares));
  vectors.values.resize(n * vectors.columns);
  dormtr_("L", "L", "N", Int(n), Int(vectors.columns), gram.values.data(), Int(n), tau.data(),
          vectors.values.data(), Int(n), work.data(), Int(work_size), &info, 1, 1, 1);
  check(info, "ormtr", n, n);
  return found;
}

Decomposition tridiagonal_eigenvectors(std::vector<double> diagonal, std::vector<double> beside) {
  const Index n = count(diagonal);
  const Int work_size(1 + 4 * n + n * n);
  std::vector<double> work(1 + 4 * n + n * n);
  std::vector<int> integer_work(3 + 5 * n);
  beside.resize(n);
  HostMatrix all(n, n);
  int info = 0;
  dstedc_("I", Int(n), diagonal.data(), beside.data(), all.values.data(), Int(n), work.data(),
          work_size, integer_work.data(), Int(3 + 5 * n), &info, 1);
  check(info, "stedc", n, n);
  std::reverse(diagonal.begin(), diagonal.end());
  for (double& value : diagonal) value = std::max(value, 0.0);
  for (Index j = 0; j < n / 2; ++j)
    std::swap_ranges(&all(0, j), &all(0, j) + n, &all(0, n - 1 - j));
  return {std::move(diagonal), std::move(all)};
}

void divide_by_cholesky_factor(HostMatrix& a, HostMatrix gram) {
  const Int n(gram.rows);
  const double one = 1;
  int info = 0;
  dpotrf_("U", n, gram.values.data(), n, &info, 1);
  check(info, "potrf", gram.rows, gram.rows);
  dtrsm_("R", "U", "N", "N", Int(a.rows), n, &one, gram.values.data(), n, a.values.data(),
         Int(a.rows), 1, 1, 1, 1);
}

Index extend_cholesky_factor(HostMatrix& upper, Index done, Index end) {
  const Int lead(upper.rows);
  const Int fresh(end - done);
  const double one = 1;
  const double minus_one = -1;
  if (done > 0) {
    dtrsm_("L", "U", "T", "N", Int(done), fresh, &one, &upper(0, 0), lead, &upper(0, done), lead, 1,
           1, 1, 1);
    dsyrk_("U", "T", fresh, Int(done), &minus_one, &upper(0, done), lead, &one, &upper(done, done),
           lead, 1, 1);
  }
  // This finishes each column before it starts the next, which dpotrf does not promise.
  for (Index j = done; j < end; ++j) {
    for (Index i = done; i <= j; ++i) {
      double rest = upper(i, j);
      for (Index k = done; k < i; ++k) rest -= upper(k, i) * upper(k, j);
      if (i == j && !(rest > 0)) return j;
      upper(i, j) = i == j ? std::sqrt(rest) : rest / upper(i, i);
    }
  }
  return end;
}

HostMatrix triangular_inverse(const HostMatrix& upper, Index n) {
  HostMatrix inverse(n, n);
  std::vector<double> work((n / 2 + 1) * (n / 2 + 1));
  invert_triangle(upper.values.data(), upper.rows, inverse.values.data(), n, n, work.data());
  return inverse;
}

bool has_no_eigenvalue_below(HostMatrix gram, double least) {
  for (Index i = 0; i < gram.rows; ++i) gram(i, i) -= least;
  int info = 0;
  dpotrf_("U", Int(gram.rows), gram.values.data(), Int(gram.rows), &info, 1);
  return info == 0;
}

Decomposition left_singular_vectors(HostMatrix a) {
  const Index m = a.rows;
  const Index n = a.columns;
  const Index k = std::min(m, n);
  Decomposition result{std::vector<double>(k), HostMatrix(m, k), HostMatrix(k, n)};
  std::vector<int> integer_work(8 * k);
  const auto call = [&](double* work, Index work_size) {
    int info = 0;
    dgesdd_("S", Int(m), Int(n), a.values.data(), Int(m), result.squares.data(),
            result.vectors.values.data(), Int(m), result.right_transposed.values.data(), Int(k),
            work, Int(work_size), integer_work.data(), &info, 1);
    check(info, "gesdd", m, n);
  };
  double wanted = 0;
  call(&wanted, -1);
  std::vector<double> work(static_cast<std::size_t>(wanted));
  call(work.data(), static_cast<Index>(wanted));
  for (double& value : result.squares) value *= value;
  return result;
}

#define PINTUCK_INSTANTIATE(T)                                                                     \
  template void add_gram(bool, Index, Index, const T*, Index, T*);                                 \
  template void multiply(bool, bool, Index, Index, Index, const T*, Index, const T*, Index, T, T*, \
                         Index);                                                                   \
  template void replace_by_q(Index, Index, T*, Index);                                             \
  template void replace_by_r(Index, Index, T*, Index);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::lapack
