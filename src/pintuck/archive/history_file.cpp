#include "pintuck/archive/history_file.hpp"

#include <filesystem>

#include "pintuck/archive/stored_domain.hpp"

namespace pintuck::detail {
namespace {

constexpr const char* version_name = "pintuck_history_version";
constexpr Index history_version = 1;

using State = HistoryState;
constexpr std::array<std::pair<const char*, double State::*>, 7> state_reals{
    {{"tolerance", &State::tolerance},
     {"norm", &State::norm},
     {"open_norm", &State::open_norm},
     {"lost_in_space", &State::lost_in_space},
     {"lost_in_time", &State::lost_in_time},
     {"open_rounding", &State::open_rounding},
     {"closed_rounding", &State::closed_rounding}}};
constexpr std::array<std::pair<const char*, Index State::*>, 4> state_counts{
    {{"closed", &State::closed},
     {"next_truncation", &State::next_truncation},
     {"truncations", &State::truncations},
     {"peak_numbers", &State::peak_numbers}}};

std::string numbered(const char* group, Index i) { return text(group, "/", i); }

bool holds_a_history(const std::string& path) {
  std::error_code ignored;
  if (!std::filesystem::is_regular_file(path, ignored) ||
      !hdf5::has_signature(File(path, File::reading)))
    return false;
  bool found = false;
  hdf5::on_file("read", path, [&] { found = CheckedReader(path).has(version_name); });
  return found;
}

void write_preparation(hid_t file, const DeviceTraits& traits, const State& s) {
  const Preparation& preparation = s.preparation;
  write_weights(file, preparation.domain);
  if (preparation.scaling) write_scaling(file, *preparation.scaling);
  if (!preparation.takes_holes) return;
  write_number(file, "valid_share", preparation.valid_share);
  write_number(file, "valid_norm", s.valid_norm);
  if (const Mask& mask = preparation.domain.mask; !mask.empty())
    write_mask(file, mask.shape(), mask_reader(mask), last_fastest(count(s.shape)), traits);
}

void read_preparation(const CheckedReader& reader, State& s) {
  Preparation& preparation = s.preparation;
  preparation = {read_weights(reader, s.shape), reader.has("valid_share"),
                 read_scaling(reader, s.shape)};
  if (!preparation.takes_holes) return;
  preparation.valid_share = reader.number("valid_share", std::numeric_limits<double>::min(), 1.0);
  s.valid_norm = reader.number<double>("valid_norm");
  if (reader.has("mask_shape")) preparation.domain.mask = read_mask(reader, s.shape);
}

void write_state(hid_t file, Device<double>& device, const State& s) {
  write_preparation(file, device.traits(), s);
  write_number(file, version_name, history_version);
  hdf5::write_attribute(file, "dtype", s.in_floats ? "float32" : "float64");
  write_flag(file, "per_step", s.per_step);
  for (const auto& [name, member] : state_reals) write_number(file, name, s.*member);
  for (const auto& [name, member] : state_counts) write_number(file, name, s.*member);
  write_list(file, "shape", s.shape);
  write_list(file, "max_ranks", s.max_ranks);
  write_list(file, "norms", s.norms);
  write_list(file, "losses", s.losses);
  write_list(file, "ranks_at_step", s.ranks_at_step);
  Extents timed_steps;
  std::vector<double> times;
  for (Index t = 0; t < s.steps(); ++t) {
    if (std::isnan(s.times[t])) continue;
    timed_steps.push_back(t);
    times.push_back(s.times[t]);
  }
  write_list(file, "timed_steps", timed_steps);
  write_list(file, "times", times);
  const HostMatrix time_factor = s.time_factor.dense(0);
  write_number(file, "time_rank", time_factor.columns);
  write_list(file, "time_factor", time_factor.values);
  for (int k = 0; k < count(s.bases); ++k)
    write_tensor(file, numbered("bases", k), device, Spread<double>{s.bases[k]}, false);
  Extents shapes;
  std::vector<double> units;
  for (const CorePiece& piece : s.pieces) {
    write_tensor(file, numbered("pieces", count(units)), device, piece.values, false);
    shapes.insert(shapes.end(), piece.values.shape().begin(), piece.values.shape().end());
    units.push_back(piece.unit);
  }
  write_list(file, "piece_shapes", shapes);
  write_list(file, "piece_units", units);
}

void require(bool holds, const char* what) {
  if (!holds) fail("its ", what, " do not fit the rest");
}

/// Returns the ranks of the bases.
Extents read_steps(const CheckedReader& reader, State& s) {
  using Reals = std::vector<double>;
  const int order = count(s.shape);
  s.norms = reader.list<Reals>("norms");
  s.losses = reader.list<Reals>("losses");
  s.ranks_at_step = reader.list<Extents>("ranks_at_step");
  require(s.losses.size() == s.norms.size() && s.ranks_at_step.size() == s.norms.size() * order,
          "lists of steps");
  Extents ranks(order, 1);
  for (Index t = 0; t < s.steps(); ++t) {
    require(s.norms[t] >= 0 && s.losses[t] >= 0, "norms");
    for (int k = 0; k < order; ++k) {
      const Index rank = s.ranks_at_step[t * order + k];
      require(rank >= std::exchange(ranks[k], rank) && rank <= s.shape[k], "ranks");
    }
  }
  const auto timed_steps = reader.list<Extents>("timed_steps");
  const auto times = reader.list<Reals>("times");
  require(times.size() == timed_steps.size(), "times");
  s.times.assign(s.steps(), std::nan(""));
  for (int i = 0; i < count(times); ++i) {
    require(timed_steps[i] >= 0 && timed_steps[i] < s.steps(), "times");
    s.times[timed_steps[i]] = times[i];
  }
  return ranks;
}

void read_core(const CheckedReader& reader, Device<double>& device, Peers& peers, State& s) {
  const auto units = reader.list<std::vector<double>>("piece_units");
  const auto shapes = reader.list<Extents>("piece_shapes");
  const Extents most = s.ranks(s.steps());
  require(shapes.size() == units.size() * most.size() && s.closed <= count(units), "pieces");
  for (auto at = shapes.begin(); at != shapes.end(); at += count(most)) {
    const Extents shape(at, at + count(most));
    check_shape(shape);
    require(std::equal(shape.begin(), shape.end(), most.begin(), std::less_equal<>()), "pieces");
    const SharedTiling tiling = tiling_of_a_core(peers, shape);
    bool as_float = false;
    const int i = count(s.pieces);
    s.pieces.push_back({{reader.tensor(device, numbered("pieces", i), shape, as_float,
                                       tiling ? tiling->mine() : Box::whole(shape)),
                         tiling},
                        units[i]});
  }
  HostMatrix factor;
  factor.columns = reader.number<Index>("time_rank", 0, s.slices());
  factor.rows = s.steps() - (s.slices() - factor.columns);
  factor.values = reader.list<std::vector<double>>("time_factor");
  require(factor.rows >= factor.columns && (factor.columns > 0 || factor.rows == 0) &&
              factor.columns >= s.slices() - s.slices(s.closed) &&
              static_cast<Index>(factor.values.size()) == factor.rows * factor.columns,
          "time vectors");
  if (factor.columns > 0) s.time_factor = TimeFactor(std::move(factor));
}

State read_state(const CheckedReader& reader, Device<double>& device, Peers& peers) {
  if (const auto version = reader.number<Index>(version_name, 1); version > history_version)
    fail("it has the newer format version ", version, ", and this pintuck reads up to ",
         history_version);
  State s;
  s.in_floats = reader.word("dtype") == "float32";
  s.per_step = reader.flag("per_step");
  for (const auto& [name, member] : state_reals) s.*member = reader.number<double>(name);
  for (const auto& [name, member] : state_counts) s.*member = reader.number<Index>(name);
  s.shape = reader.list<Extents>("shape");
  s.max_ranks = reader.list<Extents>("max_ranks");
  check_history(s.shape, s.in_floats, Tolerance(s.tolerance, s.max_ranks));
  require(s.max_ranks.size() != 1, "caps");
  read_preparation(reader, s);
  const Extents ranks = read_steps(reader, s);
  for (int k = 0; k < count(ranks); ++k) {
    bool as_float = false;
    s.bases.push_back(device.clone(
        "pintuck::basis",
        reader.tensor(device, numbered("bases", k), {s.shape[k], ranks[k]}, as_float)));
  }
  read_core(reader, device, peers, s);
  device.fence();
  return s;
}

}  // namespace

void save_history(const History& history, const std::string& path, bool overwrite) {
  const State& s = history.state();
  history.peers().together([&] {
    if (history.peers().rank() > 0) {
      for (const CorePiece& piece : s.pieces) hand_in(history.device(), piece.values);
      return;
    }
    OutputFile output(path, overwrite || holds_a_history(path));
    hdf5::on_file("write", path, [&] {
      hdf5::Handle file = hdf5::create_file(output.temporary());
      write_state(file, history.device(), s);
      hdf5::check(H5Fflush(file, H5F_SCOPE_GLOBAL));
      file.close();
    });
    output.commit();
  });
}

void load_history(History& history, const std::string& path, bool in_floats, const Extents& shape) {
  State s;
  history.peers().together([&] {
    if (!hdf5::has_signature(File(path, File::reading)) || !holds_a_history(path))
      fail("'", path, "' is not the saved state of an IncrementalTucker");
    require_the_same_file(history.peers(), path);
    hdf5::on_file("read the history", path,
                  [&] { s = read_state(CheckedReader(path), history.device(), history.peers()); });
    if (s.in_floats != in_floats)
      reject("the history in '", path, "' is one of ", s.in_floats ? "floats" : "doubles");
    if (!shape.empty() && shape != s.shape)
      reject("the steps in '", path, "' have the shape ", shape_text(s.shape), ", not ",
             shape_text(shape));
  });
  history.resume(std::move(s));
}

}  // namespace pintuck::detail
