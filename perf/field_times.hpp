#pragma once

// The public calls on a field from a file, with results as JSON.

#include <fstream>

#include "harness.hpp"
#include "pintuck/core/stopwatch.hpp"
#include "pintuck/pintuck.hpp"

namespace pintuck::perf {

/// SHAPE:ERROR:FILE names raw values, first index fastest, and the error to compress them to.
struct FieldRequest {
  Extents shape;
  double error = 0;
  std::string path;

  explicit FieldRequest(const std::string& request) {
    std::istringstream parts(request);
    char separator = ',';
    for (Index extent = 0; separator == ',' && parts >> extent >> separator;)
      shape.push_back(extent);
    if (!std::getline(parts >> error >> separator, path))
      detail::reject("expected SHAPE:ERROR:FILE, got '", request, "'");
  }
};

template <class T>
using FieldRef = TensorRef<T, Kokkos::DefaultExecutionSpace::memory_space>;

/// The file holds floats.
template <class T>
Kokkos::View<T*> load_field(const FieldRequest& request) {
  std::vector<float> floats(detail::product(request.shape));
  if (!std::ifstream(request.path, std::ios::binary)
           .read(reinterpret_cast<char*>(floats.data()),
                 static_cast<Index>(floats.size() * sizeof(float))))
    detail::fail("cannot read ", floats.size(), " floats from '", request.path, "'");
  Kokkos::View<T*> values("field", floats.size());
  const auto on_host = Kokkos::create_mirror_view(values);
  std::copy(floats.begin(), floats.end(), on_host.data());
  Kokkos::deep_copy(values, on_host);
  return values;
}

struct CoderTimes {
  std::size_t bytes = 0;
  double encode = 0, encode_again = 0, decode = 0;  ///< median seconds; again is a reused Encoder's
  double largest = 0, rmse = 0;
  double serial_share = 0;  ///< of a reused Encoder's time, what lies outside parallel regions

  void measure_errors(const Kokkos::View<float*>& values, const Kokkos::View<float*>& copy) {
    const auto before = Kokkos::create_mirror_view_and_copy(Kokkos::HostSpace(), values);
    const auto after = Kokkos::create_mirror_view_and_copy(Kokkos::HostSpace(), copy);
    double squares = 0;
    for (std::size_t i = 0; i < before.size(); ++i) {
      const double error = std::abs(double{after(i)} - before(i));
      largest = std::max(largest, error);
      squares += error * error;
    }
    rmse = std::sqrt(squares / static_cast<double>(before.size()));
  }
  std::string json() const {
    std::ostringstream out;
    out.precision(17);
    out << R"({"size": )" << bytes << R"(, "encode": )" << encode << R"(, "encode_again": )"
        << encode_again << R"(, "decode": )" << decode << R"(, "largest": )" << largest
        << R"(, "rmse": )" << rmse << R"(, "serial_share": )" << serial_share << '}';
    return out.str();
  }
};

inline double serial_share_of(const std::function<void()>& call) {
  static detail::Stopwatch clock;
  static double inside = 0;
  namespace tools = Kokkos::Tools::Experimental;
  tools::set_begin_parallel_for_callback([](const char* /*label*/, std::uint32_t /*device*/,
                                            std::uint64_t* /*id*/) { inside -= clock.seconds(); });
  tools::set_end_parallel_for_callback([](std::uint64_t /*id*/) { inside += clock.seconds(); });
  inside = 0;
  clock = {};
  call();
  const double share = 1 - inside / clock.seconds();
  tools::set_begin_parallel_for_callback(nullptr);
  tools::set_end_parallel_for_callback(nullptr);
  return share;
}

inline CoderTimes coder_times(const FieldRequest& request, const Coding& coding) {
  const Kokkos::DefaultExecutionSpace exec;
  const Kokkos::View<float*> values = load_field<float>(request);
  const Kokkos::View<float*> copy("copy", values.size());
  const FieldRef<float> x(values.data(), request.shape);
  const auto median_seconds = [&](const auto& call) {
    constexpr double enough = 1;
    std::vector<double> times;
    for (const detail::Stopwatch all{};
         times.empty() ||
         (times.size() < (values.size() < 50000 ? 51 : 5) && all.seconds() < enough);) {
      const detail::Stopwatch clock{};
      call();
      times.push_back(clock.seconds());
    }
    return median(times);
  };
  CoderTimes found;
  std::vector<std::byte> stream;
  found.encode = median_seconds([&] { stream = encode(exec, x, coding.target, coding.options); });
  found.decode =
      median_seconds([&] { decode(exec, stream, FieldRef<float>(copy.data(), request.shape)); });
  Encoder encoder(exec, x, coding.target, coding.options);
  stream.resize(encoder.max_bytes());
  found.encode_again = median_seconds([&] { found.bytes = encoder(x, stream); });
  found.serial_share = serial_share_of([&] { encoder(x, stream); });
  found.measure_errors(values, copy);
  return found;
}

/// One Encoder takes the slices along the last mode in turn. The bytes and the seconds leave out
/// the first, and each step counts with the least of its times.
inline std::string step_times(const FieldRequest& request, const Coding& coding) {
  constexpr int rounds = 3;
  const Kokkos::DefaultExecutionSpace exec;
  const Kokkos::View<float*> values = load_field<float>(request);
  const Kokkos::View<float*> copy("copy", values.size());
  const Extents shape(request.shape.begin(), request.shape.end() - 1);
  const Index steps = request.shape.back();
  const auto step_of = [&](const Kokkos::View<float*>& all, Index step) {
    return FieldRef<float>(all.data() + step * detail::product(shape), shape);
  };
  std::vector<double> seconds(steps, HUGE_VAL);
  std::vector<std::vector<std::byte>> streams(steps);
  for (int round = 0; round < rounds; ++round) {
    Encoder encoder(exec, step_of(values, 0), coding.target, coding.options);
    for (Index step = 0; step < steps; ++step) {
      const detail::Stopwatch clock{};
      streams[step] = encoder(step_of(values, step));
      seconds[step] = std::min(seconds[step], clock.seconds());
    }
  }
  CoderTimes found;
  for (Index step = 0; step < steps; ++step) {
    decode(exec, streams[step], step_of(copy, step));
    found.bytes += step > 0 ? streams[step].size() : 0;
    found.encode += step > 0 ? seconds[step] : 0;
  }
  found.measure_errors(values, copy);
  return found.json();
}

/// One way to decompose a field, and the best of its calls so far.
struct Contender {
  std::string name;
  std::function<Outcome()> call;
  double seconds = HUGE_VAL;
  Outcome outcome = {};
};

template <class T>
Contender contender(const std::string& name, const FieldRequest& request,
                    const Kokkos::View<T*>& values, const Options& options,
                    bool hierarchical = false) {
  return {name, [=] {
            const Kokkos::DefaultExecutionSpace exec;
            const FieldRef<T> x(values.data(), request.shape);
            Tolerance target(request.error);
            target.best_effort = true;
            const auto outcome = [](const auto& t) {
              return Outcome{t.ranks(), t.stored_numbers(), t.report()};
            };
            return hierarchical ? outcome(htucker(exec, x, target, {}, options))
                                : outcome(tucker(exec, x, target, options));
          }};
}

/// They take turns, so that all see the same machine.
inline std::string race(std::vector<Contender> all, int rounds) {
  for (int round = 0; round < rounds; ++round) {
    for (Contender& one : all) {
      // The first call brings the field back into the cache, where a peer's repeated calls find it.
      for (int call = 0; call < 2; ++call) {
        const detail::Stopwatch clock{};
        one.outcome = one.call();
        one.seconds = std::min(one.seconds, clock.seconds());
      }
    }
  }
  std::string json;
  for (const auto& [name, call, seconds, found] : all) {
    json += detail::text(json.empty() ? "{\"" : ", \"", name, R"(": {"seconds": )", seconds,
                         R"(, "stored": )", found.stored_numbers, R"(, "ranks": [)",
                         detail::join(found.ranks, ","), R"(], "passes": )", found.report.passes,
                         R"(, "error": )", found.report.relative_error, '}');
  }
  return json + '}';
}

/// Every method that takes a tolerance.
inline std::string decomposition_times(const FieldRequest& request, int rounds) {
  const Kokkos::View<double*> wide = load_field<double>(request);
  std::vector<Contender> all;
  for (const Method method : {Method::automatic, Method::st_hosvd, Method::hosvd}) {
    Options named;
    named.method = method;
    all.push_back(contender(to_string(method), request, wide, named));
  }
  // These weights cost what any do, and leave the ranks as they are.
  Options weighted;
  for (const Index n : request.shape) weighted.weights.emplace_back(n, 3);
  all.push_back(contender("weighted", request, wide, weighted));
  all.push_back(contender("float", request, load_field<float>(request), {}));
  if (request.shape.size() >= 4) all.push_back(contender("htucker", request, wide, {}, true));
  return race(std::move(all), rounds);
}

/// The default method on a field with NaNs, and on the same with each level's mean in their place.
/// A level is a slice in the first two modes.
inline std::string times_with_holes(const FieldRequest& request, int rounds) {
  if (request.shape.size() < 2) detail::reject("a field with holes needs two modes or more");
  const Kokkos::View<double*> filled = load_field<double>(request);
  const auto on_host = Kokkos::create_mirror_view_and_copy(Kokkos::HostSpace(), filled);
  const Index level = request.shape[0] * request.shape[1];
  for (double* first = on_host.data(); first < on_host.data() + on_host.size(); first += level) {
    double sum = 0, valid = 0;
    for (Index i = 0; i < level; ++i) {
      if (std::isnan(first[i])) continue;
      sum += first[i];
      ++valid;
    }
    std::replace_if(
        first, first + level, [](double x) { return std::isnan(x); }, sum / std::max(valid, 1.0));
  }
  Kokkos::deep_copy(filled, on_host);
  Options holes;
  holes.missing = true;
  return race({contender("holes", request, load_field<double>(request), holes),
               contender("filled", request, filled, {})},
              rounds);
}

}  // namespace pintuck::perf
