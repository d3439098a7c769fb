#pragma once

// Dense algebra through Kokkos Kernels: one team for each small matrix, BLAS for large products.

#include <KokkosBatched_ApplyQ_Decl.hpp>
#include <KokkosBatched_Gemm_Decl.hpp>
#include <KokkosBatched_Gemm_TeamVector_Impl.hpp>
#include <KokkosBatched_QR_WithColumnPivoting_Decl.hpp>
#include <KokkosBlas3_gemm.hpp>
#include <mutex>

#include "pintuck/kernels/team/elementwise.hpp"

namespace pintuck::detail::team {

/// Matrices travel to a kernel in its arguments, this many at a time.
inline constexpr int batch_capacity = 16;

template <class T, class Exec>
struct MatrixArgument {
  using View = Kokkos::View<T**, Kokkos::LayoutStride, typename Exec::memory_space,
                            Kokkos::MemoryTraits<Kokkos::Unmanaged>>;
  T* data;
  Index rows, columns, row_stride, column_stride;

  static MatrixArgument of(const Tensor<T>& m) {
    return {RawAccess::address(m), m.rows(), m.columns(), m.strides[0], m.strides[1]};
  }
  KOKKOS_FORCEINLINE_FUNCTION View view() const {
    return View(data, Kokkos::LayoutStride(rows, row_stride, columns, column_stride));
  }
};

/// The batched routines of Kokkos Kernels compute their offsets in an int.
template <class T>
bool spans_fit_an_int(const Product<T>& p) {
  const auto fits = [](const Tensor<T>& m) {
    return m.rows() * std::abs(m.strides[0]) + m.columns() * std::abs(m.strides[1]) <=
           std::numeric_limits<int>::max();
  };
  return fits(p.a) && fits(p.b) && fits(p.c);
}

/// Launches `kernel` on every `batch_capacity` items; `describe` fills one of its slots.
template <class Exec, class Kernel, class Describe>
void launch_batches(const char* label, const Exec& exec, int team_size, int items, Kernel kernel,
                    const Describe& describe) {
  for (int first = 0; first < items; first += batch_capacity) {
    const int teams = std::min(batch_capacity, items - first);
    for (int i = 0; i < teams; ++i) kernel.slots[i] = describe(first + i);
    launch(label, in_warps(exec, teams, team_size), kernel);
  }
}

template <class T, class Exec>
struct BatchedProduct {
  using Member = typename Kokkos::TeamPolicy<Exec>::member_type;
  struct Slot {
    MatrixArgument<T, Exec> a, b, c;
    T beta;
  };
  Kokkos::Array<Slot, batch_capacity> slots;

  KOKKOS_FUNCTION void operator()(const Member& member) const {
    using Plain = KokkosBatched::Trans::NoTranspose;
    const Slot& slot = slots[member.league_rank()];
    KokkosBatched::TeamVectorGemm<Member, Plain, Plain,
                                  KokkosBatched::Algo::Gemm::Unblocked>::invoke(member, T{1},
                                                                                slot.a.view(),
                                                                                slot.b.view(),
                                                                                slot.beta,
                                                                                slot.c.view());
  }
};

template <class Exec, class T>
void batched_multiply(const Exec& exec, int team_size, const std::vector<Product<T>>& products) {
  using Kernel = BatchedProduct<T, Exec>;
  using Matrix = MatrixArgument<T, Exec>;
  launch_batches("pintuck::batched_gemm", exec, team_size, count(products), Kernel{}, [&](int i) {
    const Product<T>& p = products[i];
    return typename Kernel::Slot{Matrix::of(p.a), Matrix::of(p.b), Matrix::of(p.c),
                                 p.accumulate ? T{1} : T{0}};
  });
}

/// Householder QR with column pivoting. The unpivoted TeamVectorQR writes out of bounds on a tall
/// matrix.
template <class T, class Exec>
struct BatchedQr {
  using Member = typename Kokkos::TeamPolicy<Exec>::member_type;
  struct Slot {
    MatrixArgument<T, Exec> matrix;
    T* work;
  };
  Kokkos::Array<Slot, batch_capacity> slots;
  T epsilon;

  KOKKOS_FUNCTION void operator()(const Member& member) const {
    const Slot& slot = slots[member.league_rank()];
    const auto a = slot.matrix.view();
    const int m = static_cast<int>(slot.matrix.rows);
    const int n = static_cast<int>(slot.matrix.columns);
    T* const after_copy = slot.work + Index{m} * n;
    const auto factored = MatrixArgument<T, Exec>{slot.work, m, n, 1, m}.view();
    const Unmanaged<T*, Exec> tau(after_copy, n);
    const Unmanaged<int*, Exec> pivots(reinterpret_cast<int*>(after_copy + n), n);
    const Unmanaged<T*, Exec> work(after_copy + 2 * n, 2 * (Index{m} + n));

    for (int j = 0; j < n; ++j) {
      // The routine squares its entries unscaled. Unit columns and a nudge on the diagonal
      // keep those squares from underflowing, even when the matrix has lower rank.
      const T largest = team_max(member, m, [&](Index i) { return magnitude(a(i, j)); });
      Kokkos::parallel_for(Kokkos::TeamVectorRange(member, m), [&](int i) {
        factored(i, j) = (largest > 0 ? a(i, j) / largest : 0) + (i == j ? epsilon : 0);
      });
    }
    member.team_barrier();
    int rank = n;
    KokkosBatched::TeamVectorQR_WithColumnPivoting<
        Member, KokkosBatched::Algo::QR::Unblocked>::invoke(member, factored, tau, pivots, work,
                                                            rank);
    member.team_barrier();

    Kokkos::parallel_for(Kokkos::TeamVectorRange(member, m), [&](int i) {
      for (int j = 0; j < n; ++j) a(i, j) = T(i == j);
    });
    member.team_barrier();
    KokkosBatched::TeamVectorApplyQ<Member, KokkosBatched::Side::Left,
                                    KokkosBatched::Trans::NoTranspose,
                                    KokkosBatched::Algo::ApplyQ::Unblocked>::invoke(member,
                                                                                    factored, tau,
                                                                                    a, work);
  }
};

/// Replaces each matrix by its Q. `work` has qr_work_entries(matrices) entries.
template <class Exec, class T>
void batched_qr(const Exec& exec, int team_size, const std::vector<Tensor<T>>& matrices,
                const Tensor<T>& work) {
  using Kernel = BatchedQr<T, Exec>;
  T* next = RawAccess::address(work);
  // Further warps only wait for each other on a small matrix.
  const bool small = std::all_of(matrices.begin(), matrices.end(),
                                 [](const Tensor<T>& a) { return a.size() <= 2048; });
  launch_batches("pintuck::batched_qr", exec, small && !on_host<Exec> ? 1 : team_size,
                 count(matrices), Kernel{{}, std::numeric_limits<T>::epsilon()}, [&](int i) {
                   const Tensor<T>& a = matrices[i];
                   if (!spans_fit_an_int<T>({a, a, a})) {
                     fail("a ", shape_text(a.extents), " matrix is too large for the batched QR");
                   }
                   const Index entries = qr_work_entries(a.rows(), a.columns());
                   return typename Kernel::Slot{MatrixArgument<T, Exec>::of(a),
                                                std::exchange(next, next + entries)};
                 });
}

/// Kokkos Kernels has one handle of the GPU's BLAS for all instances, and sets its stream each
/// call.
inline std::mutex& gpu_blas_mutex() {
  static std::mutex mutex;
  return mutex;
}

template <class T>
bool column_major(const Tensor<T>& m) {
  return m.strides[0] == 1 && m.strides[1] >= m.rows();
}

/// The operand or its transpose, whichever is column-major.
template <class T>
Tensor<T> as_blas_stores_it(const Tensor<T>& operand) {
  Tensor<T> m = column_major(operand) ? operand : operand.transposed();
  if (!column_major(m) || std::max(m.strides[1], m.columns()) > std::numeric_limits<int>::max()) {
    fail("BLAS cannot take a ", shape_text(m.extents), " matrix with strides ",
         join(m.strides, ","));
  }
  return m;
}

/// All three operands go in as LayoutLeft: mixed layouts would fall to a slow native kernel.
template <class Exec, class T>
void blas_multiply(const Exec& exec, Product<T> p) {
  if (!column_major(p.c)) p = p.transposed();
  const auto view = [&](const Tensor<T>& operand) {
    const Tensor<T> m = as_blas_stores_it(operand);
    const Unmanaged<T**, Exec> padded(RawAccess::address(m), m.strides[1], m.columns());
    return Kokkos::subview(padded, std::pair<Index, Index>(0, m.rows()), Kokkos::ALL);
  };
  std::unique_lock handle(gpu_blas_mutex(), std::defer_lock);
  if (!on_host<Exec>) handle.lock();
  call_kernels_on(exec, [&](const auto&... instance) {
    KokkosBlas::gemm(instance..., column_major(p.a) ? "N" : "T", column_major(p.b) ? "N" : "T",
                     T{1}, view(p.a), view(p.b), p.accumulate ? T{1} : T{0}, view(p.c));
  });
}

}  // namespace pintuck::detail::team
