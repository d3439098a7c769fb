#pragma once

#include "pintuck/kernels/team/launch.hpp"
#include "pintuck/kernels/team_pass.hpp"

// NOLINTBEGIN(modernize-avoid-c-arrays): they stand for registers
namespace pintuck::detail::team {

/// A team keeps the matrices in scratch memory and takes tile after tile. The first step reads
/// global memory, the last writes it, and only what lies between them goes through scratch memory.
/// A thread holds the sums of `Rows` rows for several fibers, so each load serves many of them.
template <class Exec, class T, int Rows>
struct FusedTtm {
  using Member = typename Kokkos::TeamPolicy<Exec>::member_type;
  static constexpr int fibers = register_fibers(Rows);
  struct alignas(row_alignment) Row {
    T entries[Rows];
  };

  Pass<T> pass;
  int teams_in_a_band;
  double* squared_norms;  ///< one for each team, or null

  /// With room to align its start. Kokkos rounds a request up, so this is round already.
  KOKKOS_FUNCTION std::size_t scratch_bytes() const {
    return (pass.scratch_entries * sizeof(T) / row_alignment + 2) * row_alignment;
  }

  KOKKOS_FUNCTION void operator()(const Member& member) const {
    auto* unaligned = static_cast<char*>(member.team_scratch(0).get_shmem(scratch_bytes()));
    T* scratch = reinterpret_cast<T*>(
        unaligned + (-reinterpret_cast<std::uintptr_t>(unaligned) & (row_alignment - 1)));
    const int place = member.league_rank() / teams_in_a_band;
    const int first_tile = member.league_rank() - place * teams_in_a_band;
    const int part = place / pass.bands;
    const Step& first = pass.steps[0];
    const Index row = Index{place - part * pass.bands} * first.out;
    const int out = clipped(pass.out_extent - row, first.out);
    const int last = pass.step_count - 1;
    T* const result = beyond(pass.out + part * pass.part_stride, row * first.to_stride);

    CompensatedSum norm;
    for (int chunk = part; chunk < pass.chunks; chunk += pass.parts) {
      const Index column = Index{chunk} * first.in;
      const int in = clipped(pass.in_extent - column, first.in);
      const bool adds = pass.accumulate || chunk > part;
      load(member, first, pass.matrices[0] + row + column * first.lead, in, out, scratch);
      for (int s = 1; s <= last; ++s)
        load(member, pass.steps[s], pass.matrices[s], pass.steps[s].in, pass.steps[s].out, scratch);
      member.team_barrier();
      for (Index tile = first_tile; tile < pass.tiles.size; tile += teams_in_a_band) {
        const Offsets at = offsets_at(pass.tiles, tile);
        contract<true>(
            member, first, in, out, scratch, beyond(pass.in + at.x, column * first.from_stride),
            last == 0 ? result + at.y : scratch + first.scratch_result, adds && last == 0, norm);
        for (int s = 1; s <= last; ++s) {
          const Step& step = pass.steps[s];
          member.team_barrier();
          contract<false>(
              member, step, step.in, step.out, scratch, scratch + pass.steps[s - 1].scratch_result,
              s == last ? result + at.y : scratch + step.scratch_result, adds && s == last, norm);
        }
        member.team_barrier();
      }
    }
    if (squared_norms == nullptr) return;
    const double total = team_sum(member, row == 0 ? norm.value() : 0);
    if (member.team_rank() == 0) squared_norms[member.league_rank()] = total;
  }

 private:
  KOKKOS_FORCEINLINE_FUNCTION static int clipped(Index left, int most) {
    return left < most ? static_cast<int>(left) : most;
  }
  KOKKOS_FORCEINLINE_FUNCTION static unsigned quotient(unsigned n, Divisor by) {
    return static_cast<unsigned>((std::uint64_t{n << 1} * by.half_reciprocal) >> 32);
  }

  /// Groups of rows, padded with zeros, each column after column.
  KOKKOS_FORCEINLINE_FUNCTION static void load(const Member& member, const Step& step,
                                               const T* matrix, int in, int out, T* scratch) {
    Row* rows = reinterpret_cast<Row*>(scratch + step.scratch_matrix);
    for (int first = 0; first < out; first += Rows, rows += in) {
      PINTUCK_UNROLL(1)
      for (unsigned i = member.team_rank(); i < unsigned(in * Rows); i += member.team_size()) {
        const int row = first + i % Rows;
        rows[i / Rows].entries[i % Rows] = row < out ? matrix[row + i / Rows * step.lead] : 0;
      }
    }
  }

  template <bool First>
  KOKKOS_FORCEINLINE_FUNCTION static void contract(const Member& member, const Step& step, int in,
                                                   int out, const T* scratch, const T* from, T* to,
                                                   bool adds, CompensatedSum& norm) {
    const unsigned blocks = step.blocks.value;
    const unsigned items = blocks * ((out + Rows - 1) / Rows);
    for (unsigned item = member.team_rank(); item < items; item += member.team_size()) {
      const unsigned group = quotient(item, step.blocks);
      // Neighbouring threads take neighbouring fibers. One beyond the end repeats the first.
      const unsigned block = item - group * blocks;
      bool exists[fibers];
      unsigned rest[fibers];
      const T* entry[fibers];
      T* target[fibers];
      T* const first_row = beyond(to, Index{group} * Rows * step.to_stride);
      for (int f = 0; f < fibers; ++f) {
        exists[f] = block + f * blocks < unsigned(step.fibers);
        rest[f] = exists[f] ? block + f * blocks : block;
        entry[f] = First ? beyond(from, rest[f] * step.levels[0].from_stride) : from + rest[f];
        target[f] = beyond(first_row, rest[f] * step.levels[0].to_stride);
      }
      PINTUCK_UNROLL(1)
      for (int depth = 1; depth < step.depth; ++depth) {
        const Step::Level level = step.levels[depth];
        for (int f = 0; f < fibers; ++f) {
          rest[f] = quotient(rest[f], level.faster);
          if (First) entry[f] = beyond(entry[f], rest[f] * level.from_stride);
          target[f] = beyond(target[f], rest[f] * level.to_stride);
        }
      }

      T sums[fibers][Rows];
      double squares[fibers];
      const Row* column = reinterpret_cast<const Row*>(scratch + step.scratch_matrix) + group * in;
      const Row* const end = column + in;
      const Index stride = step.from_stride;
      add_column<First, true>(*column++, entry, stride, sums, squares);
      // Few rows leave the thread waiting for memory, unless it asks for two columns at once.
      constexpr bool in_pairs = Rows <= 8;
      if (in_pairs && in % 2 == 0) add_column<First>(*column++, entry, stride, sums, squares);
      PINTUCK_UNROLL(1)
      for (; column != end; column += in_pairs ? 2 : 1) {
        add_column<First>(column[0], entry, stride, sums, squares);
        if (in_pairs) add_column<First>(column[1], entry, stride, sums, squares);
      }

      double square = 0;
      PINTUCK_UNROLL(fibers)
      for (int f = 0; f < fibers; ++f) {
        if (!exists[f]) continue;
        if (First) square += squares[f];
        store(sums[f], out - group * Rows, target[f], step.to_stride, adds);
      }
      if (First && group == 0) norm.add(square);
    }
  }

  template <class Value>
  KOKKOS_FORCEINLINE_FUNCTION static Value* beyond(Value* pointer, Index bytes) {
    using Byte = std::conditional_t<std::is_const_v<Value>, const char, char>;
    return reinterpret_cast<Value*>(reinterpret_cast<Byte*>(pointer) + bytes);
  }

  template <bool WithSquares, bool Starts = false>
  KOKKOS_FORCEINLINE_FUNCTION static void add_column(const Row& in_scratch,
                                                     const T* (&entry)[fibers], Index stride,
                                                     T (&sums)[fibers][Rows],
                                                     double (&squares)[fibers]) {
    const Row row = in_scratch;
    PINTUCK_UNROLL(fibers)
    for (int f = 0; f < fibers; ++f) {
      const T value = *entry[f];
      entry[f] = beyond(entry[f], stride);
      const double square = static_cast<double>(value) * value;
      if (WithSquares) squares[f] = Starts ? square : squares[f] + square;
      PINTUCK_UNROLL(Rows)
      for (int r = 0; r < Rows; ++r)
        sums[f][r] = Starts ? row.entries[r] * value : sums[f][r] + row.entries[r] * value;
    }
  }

  KOKKOS_FORCEINLINE_FUNCTION static void store(const T (&sums)[Rows], int rows, T* to,
                                                Index stride, bool adds) {
    if (rows >= Rows && !adds) {
      PINTUCK_UNROLL(Rows)
      for (int r = 0; r < Rows; ++r, to = beyond(to, stride)) *to = sums[r];
      return;
    }
    PINTUCK_UNROLL(Rows)
    for (int r = 0; r < Rows; ++r, to = beyond(to, stride)) {
      if (r < rows) *to = adds ? *to + sums[r] : sums[r];
    }
  }
};

/// The teams that `run_pass` starts.
template <class T>
int teams_for(const Pass<T>& pass, int workers) {
  const int places = pass.bands * pass.parts;
  return places * static_cast<int>(std::min(pass.tiles.size, ceil_div(workers, places)));
}

template <class Exec, class T>
void run_pass(const Exec& exec, const DeviceTraits& traits, const Pass<T>& pass,
              double* squared_norms) {
  const int teams = teams_for(pass, traits.workers);
  const auto run = [&](const auto& kernel) {
    launch("pintuck::fused_ttm_team",
           TeamPolicy<Exec>(exec, teams, traits.team_size)
               .set_scratch_size(0, Kokkos::PerTeam(kernel.scratch_bytes())),
           kernel);
  };
#define PINTUCK_RUN(ROWS)                                                                   \
  if constexpr (ROWS == 4 || !on_host<Exec>) {                                              \
    if (pass.register_rows == ROWS)                                                         \
      run(FusedTtm<Exec, T, ROWS>{pass, teams / (pass.bands * pass.parts), squared_norms}); \
  }
  PINTUCK_FOR_EACH_REGISTER_ROWS(PINTUCK_RUN)
#undef PINTUCK_RUN
}

}  // namespace pintuck::detail::team
// NOLINTEND(modernize-avoid-c-arrays)
