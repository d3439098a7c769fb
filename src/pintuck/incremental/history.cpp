#include "pintuck/incremental/history.hpp"

#include "pintuck/accuracy/weighed.hpp"
#include "pintuck/bases/exact_basis.hpp"
#include "pintuck/core/raw_access.hpp"
#include "pintuck/incremental/final_truncation.hpp"
#include "pintuck/incremental/step.hpp"
#include "pintuck/linalg/orthonormalize.hpp"
#include "pintuck/prepare/data_units.hpp"
#include "pintuck/source/spread_source.hpp"
#include "pintuck/source/widened_source.hpp"

namespace pintuck::detail {
namespace {

// What may be lost while the steps arrive, as fractions of the tolerance. Less gives a smaller
// result and a larger state.
constexpr double for_space = 0.335;
constexpr double for_time = 0.22;
/// Slices whose rotations have rounded by more are closed.
constexpr double for_rounding = 0.1;
/// Steps between two truncations in time.
constexpr Index least_wait = 4;

/// sqrt(a^2 - b^2), or 0.
double norm_left(double a, double b) {
  return a > b ? a * std::sqrt((1 - b / a) * (1 + b / a)) : 0;
}

template <class T>
Tensor<T> uploaded(Device<T>& device, Tensor<T> x) {
  const Modes layout = x.layout();
  Tensor<T> copy = allocate_box(device, "pintuck::step", x.extents, layout);
  if (x.size() == 0) return copy;
  if (!x.dense(layout)) x = make_cpu_device<T>()->clone("pintuck::step", x, layout);
  device.upload(RawAccess::address(x), copy);
  device.fence();
  return copy;
}

Extents spatial_caps(const HistoryState& s) {
  Extents caps = s.shape;
  for (int k = 0; k < count(caps) && !s.max_ranks.empty(); ++k)
    caps[k] = std::min(caps[k], s.max_ranks[k + 1]);
  return caps;
}

bool has_just_grown(const HistoryState& s) {
  const auto last = s.ranks_at_step.rbegin();
  const int order = count(s.shape);
  return s.steps() < 2 || !std::equal(last, last + order, last + order);
}

}  // namespace

void check_history(const Extents& shape, bool in_floats, const Target& target) {
  check_shape(shape);
  Extents whole = shape;
  whole.insert(whole.begin(), 1);
  check_request(whole, target, {});
  if (!target.tolerance) reject("a history needs a tolerance; ranks can only be a cap beside it");
  if (const double least = in_floats ? 1e-5 : 1e-10; *target.tolerance < least)
    reject("a history of ", in_floats ? "floats" : "doubles", " can assure a tolerance of ", least,
           " or more, got ", *target.tolerance);
  if (!target.ranks.empty())
    one_for_each(target.ranks, count(whole), "ranks", "modes, of which time is the first");
}

History::History(const Devices& devices, std::shared_ptr<Peers> peers, Extents offsets)
    : devices_(devices),
      device_(devices.for_double({})),
      float_device_(devices.for_float({})),
      is_distributed_(peers != nullptr),
      peers_(peers ? std::move(peers) : std::make_shared<Peers>()),
      offsets_(std::move(offsets)) {
  // Freeing memory waits for the whole GPU.
  if (device_->traits().team_kernels) {
    device_->pool_buffers();
    float_device_->pool_buffers();
  }
}

void History::start(const Extents& shape, bool in_floats, const Target& target,
                    const Options& options) {
  peers_->together([&] {
    peers_->require_same(text(in_floats ? 4 : 8, "-byte scalars, shape ", shape_text(shape), ", ",
                              describe(target, options)));
    check_history(shape, in_floats, target);
    Options known;
    known.per_step = options.per_step;
    known.seed = options.seed;
    known.weights = options.weights;
    known.missing = options.missing;
    known.scaling = options.scaling;
    known.scales = options.scales;
    known.scale_mode = options.scale_mode;
    if (describe(target, known) != describe(target, options))
      reject("of all options, a history takes only per_step, weights, missing and a scaling");
    state_.preparation = Preparation::of(
        shape, options,
        in_floats ? std::numeric_limits<float>::epsilon() : std::numeric_limits<double>::epsilon());
    state_.shape = shape;
    state_.tolerance = *target.tolerance;
    if (!target.ranks.empty())
      state_.max_ranks = one_for_each(target.ranks, count(shape) + 1, "ranks", "modes");
    state_.per_step = options.per_step;
    state_.in_floats = in_floats;
    for (const Index n : shape) state_.bases.push_back(identity_matrix(*device_, n, 1));
  });
}

void History::resume(HistoryState state) { state_ = std::move(state); }

std::optional<double> History::time(Index step) const {
  if (step < 0 || step >= state_.steps())
    reject("there is no step ", step, " in a history of ", state_.steps(), " steps");
  return std::isnan(state_.times[step]) ? std::nullopt : std::optional(state_.times[step]);
}

template <class T>
void History::append(Tensor<T> block, bool is_on_the_host, std::optional<double> time) {
  const Region<double> region(*device_, "pintuck::append");
  std::optional<MemorySource<double>> doubles;
  std::optional<WidenedSource> widened;
  std::optional<DistributedSource<double>> joined;
  Source<double>* step = nullptr;
  peers_->together([&] {
    if (!std::isfinite(time.value_or(0))) reject("the time of a step must be finite, got ", *time);
    if (is_distributed_ && peers_->size() == 1)
      check_inside({offsets_, block.extents}, state_.shape);
    if (peers_->size() == 1 && block.extents != state_.shape)
      reject("the step has the shape ", shape_text(block.extents),
             ", but the history's steps have ", shape_text(state_.shape));
    if constexpr (std::is_same_v<T, double>) {
      step = &doubles.emplace(*device_, is_on_the_host ? uploaded(*device_, block) : block);
    } else {
      // Each panel adds to the whole core.
      const Index panel = std::max(device_->traits().slab_bytes / 8, block.size() / 16);
      step = &widened.emplace(*device_, *float_device_,
                              is_on_the_host ? uploaded(*float_device_, block) : block, panel);
    }
    if (peers_->size() > 1) step = &joined.emplace(*peers_, *step, state_.shape, offsets_);
  });
  state_.preparation.is_needed() ? prepare_and_take(*step, time) : take(*step, time);
  if (state_.slices(state_.closed) >= std::max(state_.next_truncation, least_wait))
    truncate_in_time();
  device_->fence();
}

void History::prepare_and_take(Source<double>& step, std::optional<double> time) {
  Preparation& preparation = state_.preparation;
  const std::optional<Preparation> unfitted =
      state_.steps() == 0 ? std::optional(preparation) : std::nullopt;
  try {
    Preparation::Prepared prepared;
    std::optional<SpreadSource<double>> source;
    peers_->together([&] {
      if (unfitted) preparation.fit_to(step);
      prepared = preparation.apply(step);
      source.emplace(*device_, Spread<double>{prepared.block, step.traits().tiling});
    });
    take(source->get(), time);
    state_.valid_norm =
        std::hypot(state_.valid_norm, norm_left(state_.norms.back(), prepared.norm_of_the_fill));
  } catch (...) {
    if (unfitted) preparation = *unfitted;
    throw;
  }
}

void History::take(Source<double>& step, std::optional<double> time) {
  HistoryState& s = state_;
  const double share = for_space * s.aim();
  ProjectedStep made;
  CorePiece piece;
  double norm = 0;
  double stamp = time.value_or(std::nan(""));
  peers_->together([&] {
    peers_->broadcast(stamp);
    made = project_step(step, s.bases,
                        {share, s.per_step ? 0 : norm_left(share * s.norm, s.lost_in_space),
                         spatial_caps(s), s.norm == 0, has_just_grown(s)});
    norm = made.norm / made.scale;
    // A small step is no fault, as the end of a decay.
    if (const double all = s.per_step ? norm : std::hypot(s.norm, norm); all > 1)
      s.in_floats ? check_representable<float>(all, 1) : check_representable<double>(all, 1);
    piece = piece_of_a_step(*device_, *peers_, std::exchange(made.core, {}),
                            s.per_step && made.norm > 0 ? 1 / made.norm : 1 / made.scale);
  });
  s.bases = std::move(made.bases);
  s.pieces.push_back(std::move(piece));
  s.times.push_back(stamp);
  s.norms.push_back(norm);
  s.losses.push_back(made.loss);
  for (const Tensor<double>& basis : s.bases) s.ranks_at_step.push_back(basis.columns());
  const double weight = s.per_step && norm > 0 ? 1 : norm;
  s.norm = std::hypot(s.norm, weight);
  s.open_norm = std::hypot(s.open_norm, weight);
  s.lost_in_space = std::hypot(s.lost_in_space, made.loss * weight);
  Index numbers = product(s.ranks(s.slices())) + s.steps() * s.time_factor.columns();
  for (const Tensor<double>& basis : s.bases) numbers += basis.size();
  s.peak_numbers = std::max(s.peak_numbers, numbers);
}

void History::merge_open_pieces() {
  HistoryState& s = state_;
  const double unit = 1 / scale_for<double>(s.norm);
  const Extents ranks = s.ranks(s.slices(s.closed));
  if (ranks[0] == 0) return;
  CorePiece merged{{}, unit};
  peers_->together([&] {
    merged.values = stacked(*device_, {s.pieces.begin() + s.closed, s.pieces.end()}, unit, ranks,
                            tiling_of_a_core(*peers_, ranks));
  });
  s.pieces.resize(s.closed);
  s.pieces.push_back(std::move(merged));
}

void History::truncate_in_time() {
  const Region<double> region(*device_, "pintuck::truncate_in_time");
  HistoryState& s = state_;
  merge_open_pieces();
  CorePiece& open = s.pieces.back();
  const Index slices = open.slices();
  // One step may bear all that time loses, so with `per_step` the truncations share one budget.
  const double allowed =
      for_time * s.aim() *
      (s.per_step ? 1 - 0.5 / std::sqrt(static_cast<double>(s.truncations + 1)) : s.norm);
  const double room = std::pow(norm_left(allowed, s.lost_in_time) / open.unit, 2);
  const double squared_norm = std::pow(s.open_norm / open.unit, 2);
  HostMatrix rotation;
  TuckerData<double> cut;
  double loss = 0;
  peers_->together([&] {
    SpreadSource<double> core(*device_, open.values);
    constexpr double caution = 0.97;
    const Index most =
        std::min({s.max_ranks.empty() ? slices : s.max_ranks[0], slices, core.get().columns({0})});
    std::vector<Tensor<double>> factors(s.bases.size() + 1);
    factors[0] = exact_basis(core.get(), {0},
                             {most, room < squared_norm ? caution * room / squared_norm : 1},
                             Route::automatic)
                     .vectors;
    if (factors[0].columns() == slices) return;
    cut = project_on_factors(core.get(), factors);
    peers_->broadcast(loss = squared_loss(core.get(), cut, room));
    if (peers_->size() > 1) cut.distribute_core(*device_, *peers_);
    rotation = device_->to_host(factors[0]);
  });
  const Index kept = rotation.rows > 0 ? rotation.columns : slices;
  // Where time hardly compresses, another attempt can wait.
  const bool paid = 10 * kept < 9 * slices || !s.max_ranks.empty();
  s.next_truncation = kept + std::max(least_wait, paid ? kept / 4 : kept);
  if (rotation.rows == 0) return;
  const Index closed = s.slices() - slices;
  HostMatrix of_all(closed + rotation.rows, closed + rotation.columns);
  of_all.put(HostMatrix::identity(closed), 0, 0);
  of_all.put(rotation, closed, closed);
  s.time_factor.rotate(of_all);
  open.values = cut.spread_core();
  ++s.truncations;
  s.lost_in_time = std::hypot(s.lost_in_time, std::sqrt(loss) * open.unit);
  // The core and the factor are both multiplied by the rotation.
  const auto m = static_cast<double>(slices);
  s.open_rounding += (m + 4) * std::sqrt(m) * std::numeric_limits<double>::epsilon() * s.open_norm;
  // That adds up over a long run, but not between steps that are kept apart.
  if (s.open_rounding > for_rounding * s.aim() * (s.per_step ? 1 : s.open_norm) &&
      s.max_ranks.empty()) {
    s.closed_rounding = s.rounding();
    s.closed = count(s.pieces);
    s.open_norm = s.open_rounding = 0;
    s.next_truncation = 0;
  }
  device_->drop_idle_buffers();
  float_device_->drop_idle_buffers();
}

TuckerData<double> History::truncated_state(Device<double>& device, double tolerance) {
  TuckerData<double> found = final_truncation(device, *peers_, state_, tolerance);
  if (is_distributed_) {
    broadcast(device, *peers_, found);
    found.distribute_core(device, *peers_);
  }
  return found;
}

template <class T>
TuckerData<T> History::in_the_users_terms(Device<double>& wide, Device<T>& device) {
  const HistoryState& s = state_;
  const Domain domain = s.preparation.domain_of_all_steps(count(s.shape));
  const double rounding = rounding_of_weights<T>(domain);
  const double share = domain.mask.empty() || s.per_step || s.norm == 0 ? s.preparation.valid_share
                                                                        : s.valid_norm / s.norm;
  double aim = share * s.tolerance - rounding;
  for (int tries = 3;; --tries) {
    TuckerData<double> found = truncated_state(wide, std::max(aim, s.aim() / 2));
    const bool was_met = found.report.tolerance_met;
    found.domain = domain;
    if (found.error.norm() > 0) found.error = found.error.moved_by(rounding);
    const double unrounded = found.error.highest();
    if (!domain.mask.empty()) found.error = found.error.narrowed_to_valid_entries(s.valid_norm);
    InDataUnits<T> made =
        in_data_units(wide, device, {std::move(found)}, s.preparation.scaling_of_all_steps());
    const bool is_met = made.counted.within(s.tolerance);
    if (was_met && !is_met && tries > 1) {
      // Undoing the scaling and storing floats have rounded.
      aim = unrounded - rounding - 1.1 * share * (made.counted.highest() - s.tolerance);
      continue;
    }
    made.model.about().report.tolerance_met = is_met && (was_met || !s.per_step);
    return *std::move(made).stated().tucker();
  }
}

template <class T>
TuckerData<T> History::result() {
  const Region<double> region(*device_, "pintuck::result");
  if (state_.steps() == 0) reject("the history has no steps yet");
  merge_open_pieces();
  TuckerData<T> result;
  peers_->together([&] {
    const DeviceHandle<double> device = devices_.for_double({});
    const DeviceHandle<T> own = devices_.of<T>();
    if (state_.preparation.is_needed()) {
      result = in_the_users_terms(*device, *own);
    } else if constexpr (std::is_same_v<T, double>) {
      result = truncated_state(*device, state_.tolerance);
    } else {
      result = kept_result(*own, truncated_state(*device, state_.tolerance));
    }
    device->fence();
  });
  return result;
}

#define PINTUCK_INSTANTIATE(T)                                           \
  template void History::append(Tensor<T>, bool, std::optional<double>); \
  template TuckerData<T> History::result();
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
