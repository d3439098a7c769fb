#pragma once

// The lane coder's arithmetic, written once for vectors and for the threads of a warp. It is all in
// integers, so every machine gives the same bytes. A machine M has the types Ints and Words, which
// hold `width` lanes, and the few operations that reach across lanes.

#include "pintuck/kernels/coding/lanes.hpp"

// HIP's compiler builds the host's kernels too, and checks a call only where it is used.
#ifdef __CUDACC__
#define PINTUCK_LANE_CODE __device__
#define PINTUCK_EACH(g) for (int g = 0; (g) < Groups; ++(g))
#define PINTUCK_LOADS_IN_FLIGHT _Pragma("unroll 8")
#else
#define PINTUCK_LANE_CODE PINTUCK_HOST_DEVICE
#define PINTUCK_LOADS_IN_FLIGHT
#define PINTUCK_EACH(g) _Pragma("GCC unroll 8") for (int g = 0; (g) < Groups; ++(g))
#endif

namespace pintuck::detail::coding {

// NOLINTBEGIN(modernize-avoid-c-arrays): std::array drops vector attributes, and is not on a GPU
/// This caller's lanes of one segment: `Groups` times M::width of them, from `first_lane` on.
template <class M, int Groups>
class LaneSweep {
  using Ints = typename M::Ints;
  using Words = typename M::Words;
  /// A state lies from here up to 2^31, and moves by 16 bits at a time.
  static constexpr std::uint32_t least_state = 1U << 15;
  /// An event is plain bits << 16 | their count << 12 | context << 6 | symbol, or this.
  static constexpr std::int32_t no_event = -1;
  static constexpr int most_plain_bits = 15;

 public:
  PINTUCK_LANE_CODE LaneSweep(const LanePass& pass, Index segment, int first_lane, M machine)
      : p_(pass),
        m_(machine),
        segment_(segment),
        first_(segment * pass.grid.places() * lanes() + first_lane),
        first_lane_(first_lane) {}

  PINTUCK_LANE_CODE void run() {
    if (p_.task == LanePass::encode) return encode();
    if (p_.task == LanePass::model) {
      p_.predicts ? sweep<true, false>() : sweep<false, false>();
      return m_.count(p_.events + first_, p_.grid.places(), lanes(), p_.counts);
    }
    in_ = p_.words + p_.starts[segment_];
    end_ = p_.words + p_.starts[segment_ + 1];
    PINTUCK_EACH(g) states_[g] = Words{};
    for (int half = 0; half < 2; ++half) PINTUCK_EACH(g) refill(g);
    p_.predicts ? sweep<true, true>() : sweep<false, true>();
  }

 private:
  struct Guess {
    Ints base;
    Words sum;  ///< the prediction less the base, with `weight_bits` below the point
    Ints value;
    Ints flip;  ///< all ones where the prediction was rounded up
    Ints context;
    Ints shift;
  };

  /// A host takes all lanes at once, so its compiler knows their number.
  PINTUCK_LANE_CODE std::int32_t lanes() const {
    return M::width > 1 ? Groups * M::width : p_.grid.lanes;
  }

  PINTUCK_LANE_CODE static Ints size_of(Ints x) {
    return M::ints(x < 0 ? -M::words(x) : M::words(x));
  }
  PINTUCK_LANE_CODE static Ints at_most(Ints x, int most) { return x < most ? x : Ints{} + most; }
  PINTUCK_LANE_CODE static Words low_bits(Words x, Ints count) {
    return x & (((Words{} + 1) << M::words(count)) - 1);
  }

  template <bool Predicts, bool Decodes>
  PINTUCK_LANE_CODE void sweep() {
    std::int32_t inside[lane_modes][Groups * M::width];
    for (int lane = 0; lane < Groups * M::width; ++lane) {
      std::int32_t own[lane_modes];
      p_.grid.locate(static_cast<std::int32_t>(segment_) * lanes() + first_lane_ + lane, own);
      for (int k = 0; k < lane_modes; ++k) inside[k][lane] = own[k];
    }
    const std::int32_t* const box = p_.grid.box;
    std::int32_t place = 0;
    for (std::int32_t row = 0; row < box[1] * box[2] * box[3]; ++row) {
      const std::int32_t index[] = {0, row % box[1], row / box[1] % box[2], row / box[1] / box[2]};
      const Stencil* stencils = p_.stencils + Index{4} * kind_along(1, index[1], box[1]) +
                                Index{16} * kind_along(2, index[2], box[2]) +
                                Index{48} * kind_along(3, index[3], box[3]);
      Ints length[Groups];
      PINTUCK_EACH(g) {
        length[g] = M::load(inside[0] + g * M::width);
        for (int k = 1; k < lane_modes; ++k)
          length[g] = M::load(inside[k] + g * M::width) > index[k] ? length[g] : Ints{};
      }
      for (std::int32_t i = 0; i < box[0]; ++i, ++place)
        step<Predicts, Decodes>(stencils[kind_along(0, i, box[0])], place, i, length);
    }
  }

  template <bool Predicts, bool Decodes>
  PINTUCK_LANE_CODE void step(const Stencil& stencil, std::int32_t place, std::int32_t i,
                              const Ints* length) {
    const Index at = first_ + Index{place} * lanes();
    std::int32_t* const here = p_.values + at;
    Guess guesses[Groups];
    Ints active[Groups], values[Groups];
    guess<Predicts>(stencil, place, here, guesses);
    PINTUCK_EACH(g) {
      active[g] = length[g] > i ? Ints{} - 1 : Ints{};
      if (Decodes && !p_.has_holes) continue;
      values[g] = M::load(here + g * M::width);
      if (p_.has_holes) active[g] = values[g] == skipped ? Ints{} : active[g];
    }
    if constexpr (Decodes) {
      decode(guesses, active, values);
    } else {
      PINTUCK_EACH(g)
      M::store(p_.events + at + g * M::width,
               active[g] != 0 ? event_of(guesses[g], values[g]) : Ints{} + no_event);
    }
    PINTUCK_EACH(g) {
      const Guess& guess = guesses[g];
      // In eighths.
      constexpr int most_size = 1 << 21;
      const Words gap = M::words(values[g]) - M::words(guess.base);
      const Words size = Predicts ? M::words(size_of(M::ints((gap << weight_bits) - guess.sum))) >>
                                        (weight_bits - 3)
                                  : M::words(size_of(M::ints(gap << 3)));
      const Ints capped = M::ints(size < most_size ? size : Words{} + most_size);
      M::store(size_at(place) + g * M::width, active[g] != 0 ? capped : Ints{});
      M::store(here + g * M::width, active[g] != 0 ? values[g] : guess.base);
    }
  }

  PINTUCK_LANE_CODE std::int32_t* size_at(std::int32_t place) const {
    return p_.sizes + (segment_ * p_.ring + (place & (p_.ring - 1))) * lanes() + first_lane_;
  }

  template <bool Predicts>
  PINTUCK_LANE_CODE void guess(const Stencil& stencil, std::int32_t place, const std::int32_t* here,
                               Guess* guesses) const {
    Words sums[Groups] = {};
    Ints near[Groups] = {};
    // The farthest come first, since the nearest has only just been decoded.
    PINTUCK_LOADS_IN_FLIGHT
    for (int t = Predicts ? stencil.taps - 1 : -1; t >= 0; --t) {
      const std::int32_t* const tap = here - Index{stencil.distances[t]} * lanes();
      const auto weight = static_cast<std::uint32_t>(stencil.weights[t]);
      PINTUCK_EACH(g) sums[g] += M::words(M::load(tap + g * M::width)) * weight;
    }
    PINTUCK_UNROLL_ALL
    for (int t = most_size_taps - 1; t >= 0; --t) {
      // A GPU's thread would wait for each load behind a branch, so it loads and discards.
      const bool is_missing = stencil.size_distances[t] == 0;
      if (M::width > 1 && is_missing) continue;
      const std::int32_t* const tap = size_at(place - stencil.size_distances[t]);
      PINTUCK_EACH(g)
      near[g] += (M::load(tap + g * M::width) & (is_missing ? 0 : -1)) * size_weight(t);
    }
    PINTUCK_EACH(g) {
      Guess& guess = guesses[g];
      guess.base = Predicts && stencil.base > 0
                       ? M::load(here - Index{stencil.base} * lanes() + g * M::width)
                       : Ints{} + p_.origin;
      guess.sum = sums[g];
      const Ints whole = M::ints(sums[g] + (1U << (weight_bits - 1))) >> weight_bits;
      const Ints fraction = M::ints(sums[g] - (M::words(whole) << weight_bits));
      guess.value = M::ints(M::words(guess.base) + M::words(whole));
      guess.flip = fraction >> 31;
      // Half octaves of the expected size. Beyond the last tables, low bits go uncoded.
      const Ints expected = at_most((near[g] * stencil.size_gain >> 4) + 4, (1 << 22) - 1);
      const Ints level = (M::float_bits(expected) >> 22) - 2 * 129;
      guess.shift = (level > 14 ? level - 14 : Ints{}) >> 1;
      const Ints quarter = at_most(size_of(fraction) >> (weight_bits - 3), 3);
      guess.context = (level - 2 * guess.shift) * 4 + (level < 12 ? quarter : Ints{});
    }
  }

  /// A symbol is the three leading bits of the folded residual, and their place.
  PINTUCK_LANE_CODE static Ints event_of(const Guess& guess, Ints value) {
    const Words flip = M::words(guess.flip);
    const Words rest = ((M::words(value) - M::words(guess.value)) ^ flip) - flip;
    const Words wide = rest << 1 ^ M::words(M::ints(rest) >> 31);
    constexpr std::uint32_t surely_escapes = 1U << 20;
    const Ints folded = M::ints(wide < surely_escapes ? wide : Words{} + surely_escapes);
    const Ints octave = (M::float_bits(folded >> guess.shift | 4) >> 23) - 129;
    const Ints plain = guess.shift + octave;
    const Ints symbol = (folded >> plain) + 4 * octave;
    const Ints coded = M::ints(low_bits(M::words(folded), plain) << 16) | plain << 12 | symbol;
    const Ints escapes = plain > most_plain_bits ? Ints{} + escape_symbol : symbol;
    return guess.context << 6 | (escapes >= escape_symbol ? Ints{} + escape_symbol : coded);
  }

  PINTUCK_LANE_CODE void refill(int g) {
    // A damaged segment stops at its end, behind which there is room to read.
    states_[g] = m_.refilled(states_[g], least_state, in_);
    in_ = in_ < end_ ? in_ : end_;
  }
  PINTUCK_LANE_CODE Words take_bits(int g, Ints count) {
    const Words bits = low_bits(states_[g], count);
    states_[g] >>= M::words(count);
    refill(g);
    return bits;
  }

  PINTUCK_LANE_CODE void decode(const Guess* guesses, const Ints* active, Ints* values) {
    Ints symbols[Groups];
    Ints any_plain{}, any_escape{};
    Words slots[Groups], entries[Groups];
    // All gathers start before any is waited for.
    PINTUCK_EACH(g) {
      slots[g] = states_[g] & ((1U << probability_bits) - 1);
      const Ints at = guesses[g].context << probability_bits | M::ints(slots[g]);
      symbols[g] = M::gather_bytes(p_.symbol_at, at) & (lane_symbols - 1);
    }
    PINTUCK_EACH(g) entries[g] = M::gather(p_.table, guesses[g].context << 6 | symbols[g]);
    PINTUCK_EACH(g) {
      const Words next =
          (entries[g] >> 16) * (states_[g] >> probability_bits) + slots[g] - (entries[g] & 0xffff);
      states_[g] = active[g] != 0 ? next : states_[g];
      refill(g);
    }
    Ints plain[Groups], escaped[Groups];
    Words folded[Groups];
    PINTUCK_EACH(g) {
      const Ints octave = symbols[g] < 8 ? Ints{} : (symbols[g] >> 2) - 1;
      escaped[g] = symbols[g] == escape_symbol ? active[g] : Ints{};
      plain[g] = at_most(guesses[g].shift + octave, most_plain_bits) & active[g] & ~escaped[g];
      folded[g] = M::words(symbols[g] - 4 * octave) << M::words(plain[g]);
      any_plain |= plain[g];
      any_escape |= escaped[g];
    }
    if (m_.any(any_plain)) PINTUCK_EACH(g) folded[g] |= take_bits(g, plain[g]);
    PINTUCK_EACH(g) {
      const Words flip = M::words(guesses[g].flip);
      const Words rest = folded[g] >> 1 ^ -(folded[g] & 1);
      values[g] = M::ints(M::words(guesses[g].value) + (rest ^ flip) - flip) & ~escaped[g];
    }
    if (!m_.any(any_escape)) return;
    for (int part = 0; part < 4; ++part)
      PINTUCK_EACH(g) values[g] |= M::ints(take_bits(g, escaped[g] & 8) << (8 * part));
  }

  PINTUCK_LANE_CODE void put_bits(int g, Words bits, Ints count) {
    const Words state = m_.emptied(states_[g], Words{} + 1, M::words(31 - count), out_);
    states_[g] = state << M::words(count) | bits;
  }

  /// All in the reverse of the decoder's order.
  PINTUCK_LANE_CODE void encode() {
    std::uint16_t* const end = out_ = p_.words + (segment_ + 1) * p_.room;
    PINTUCK_EACH(g) states_[g] = Words{} + least_state;
    for (Index at = first_ + (p_.grid.places() - 1) * lanes(); at >= first_; at -= lanes()) {
      Ints events[Groups], escaped[Groups];
      Words entries[Groups];
      Ints any_plain{}, any_escape{};
      PINTUCK_EACH(g) {
        const Ints event = M::load(p_.events + at + g * M::width);
        constexpr std::uint32_t certain = 1U << (16 + probability_bits);
        entries[g] = event < 0 ? Words{} + certain : M::gather(p_.table, event & 0xfff);
        events[g] = event < 0 ? Ints{} : event;
        escaped[g] = (events[g] & escape_symbol) == escape_symbol ? Ints{} - 1 : Ints{};
        any_plain |= events[g] >> 12;
        any_escape |= escaped[g];
      }
      if (m_.any(any_escape)) put_escapes(p_.values + at, escaped);
      if (m_.any(any_plain)) {
        PINTUCK_EACH(h) {
          const int g = Groups - 1 - h;
          put_bits(g, M::words(events[g] >> 16), events[g] >> 12 & 15);
        }
      }
      PINTUCK_EACH(h) {
        const int g = Groups - 1 - h;
        const Words frequency = entries[g] >> 16;
        const Words state =
            m_.emptied(states_[g], frequency, Words{} + (31 - probability_bits), out_);
        states_[g] = state +
                     M::quotient(state, frequency) * ((1U << probability_bits) - frequency) +
                     (entries[g] & 0xffff);
      }
    }
    for (int half = 0; half < 2; ++half) {
      for (int g = Groups - 1; g >= 0; --g)
        states_[g] = m_.emptied(states_[g], Words{}, Words{}, out_);
    }
    if (first_lane_ == 0) p_.starts[segment_] = end - out_;
  }

  PINTUCK_LANE_CODE void put_escapes(const std::int32_t* values, const Ints* escaped) {
    for (int part = 3; part >= 0; --part) {
      for (int g = Groups - 1; g >= 0; --g) {
        const Ints byte = M::load(values + g * M::width) >> (8 * part) & 0xff;
        put_bits(g, M::words(byte & escaped[g]), escaped[g] & 8);
      }
    }
  }

  const LanePass p_;
  M m_;
  Index segment_;
  Index first_;
  int first_lane_;
  Words states_[Groups];
  const std::uint16_t* in_ = nullptr;
  const std::uint16_t* end_ = nullptr;
  std::uint16_t* out_ = nullptr;
};
// NOLINTEND(modernize-avoid-c-arrays)

}  // namespace pintuck::detail::coding
