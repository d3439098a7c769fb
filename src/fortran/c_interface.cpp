#include <cstdlib>
#include <cstring>
#include <set>

#include "pintuck.h"
#include "pintuck/chunks.hpp"
#include "pintuck/pintuck.hpp"
#include "runtime/runtime.hpp"

struct pintuck_series : pintuck::Series {  // NOLINT(readability-identifier-naming)
  using Series::Series;
};

namespace pintuck::c {
namespace {

// A plain array, which is still there while the program exits.
thread_local std::array<char, 1024> last_error;

/// Fortran finalises no variable of the main program, so what is open is flushed at the exit.
class OpenSeries {
 public:
  static OpenSeries& all() {
    static OpenSeries series;
    return series;
  }
  OpenSeries() = default;
  OpenSeries(const OpenSeries&) = delete;
  OpenSeries& operator=(const OpenSeries&) = delete;
  ~OpenSeries() {
    for (pintuck_series* series : open_) pintuck_series_flush(series);
  }

  void note(pintuck_series* series, bool is_open) {
    const runtime::ForkGate::Pass pass;
    const std::lock_guard lock(mutex_);
    is_open ? void(open_.insert(series)) : void(open_.erase(series));
  }
  void flush(pintuck_series* series) {
    const runtime::ForkGate::Pass pass;
    const std::lock_guard lock(mutex_);
    if (open_.count(series) > 0) pintuck_series_flush(series);
  }

 private:
  std::mutex mutex_;
  std::set<pintuck_series*> open_;
};

template <class Work>
int status_of(const Work& work) {
  try {
    work();
    return 0;
  } catch (const std::exception& error) {
    std::snprintf(last_error.data(), last_error.size(), "%s", error.what());
    return 1;
  }
}

template <class Value>
Value* given(Value* pointer, const char* name) {
  if (pointer == nullptr) throw InvalidArgument(std::string("the argument '") + name + "' is null");
  return pointer;
}

/// Calls work(execution space, tensor).
template <class Work>
void with_array(const pintuck_array* array, const Work& work) {
  const int order = given(array, "array")->order;
  if (order < 1 || order > max_order)
    throw InvalidArgument("an array cannot have " + std::to_string(order) + " modes");
  if (array->type != PINTUCK_FLOAT32 && array->type != PINTUCK_FLOAT64)
    throw InvalidArgument(std::to_string(array->type) + " is no type of an array");
  const Extents shape(given(array->shape, "shape"), array->shape + order);
  Extents strides(order, 1);
  for (int k = order - 2; k >= 0; --k)
    strides[k] = static_cast<Index>(std::uint64_t(strides[k + 1]) * shape[k + 1]);
  if (array->strides != nullptr) strides.assign(array->strides, array->strides + order);
  double entries = 1;
  for (const Index extent : shape) entries *= static_cast<double>(extent);
  runtime::run_coder(static_cast<Index>(std::clamp(entries, 0.0, 1e18)), [&](const auto& exec) {
    if (array->type == PINTUCK_FLOAT32)
      return work(exec, TensorRef<float>(static_cast<float*>(array->data), shape, strides));
    work(exec, TensorRef<double>(static_cast<double*>(array->data), shape, strides));
  });
}

void encode_array(const pintuck_array* x, const std::function<Coding()>& asked, void** stream,
                  size_t* size) {
  *given(stream, "stream") = nullptr;
  *given(size, "size") = 0;
  const Coding coding = asked();
  std::vector<std::byte> bytes;
  with_array(x, [&](const auto& exec, const auto& tensor) {
    bytes = encode(exec, tensor, coding.target, coding.options);
  });
  *stream = std::malloc(bytes.size());
  if (*stream == nullptr) throw std::bad_alloc();
  std::memcpy(*stream, bytes.data(), *size = bytes.size());
}

int open_series(const char* path, const std::function<Coding()>& asked, pintuck_series** series) {
  return status_of([&] {
    *given(series, "series") = nullptr;
    const Coding coding = asked();
    *series = new pintuck_series(given(path, "path"), coding.target, coding.options);
    OpenSeries::all().note(*series, true);
  });
}

int append_step(pintuck_series* series, const pintuck_array* step, std::optional<double> time) {
  return status_of([&] {
    with_array(step, [&](const auto& exec, const auto& tensor) {
      given(series, "series")->append(exec, tensor, time);
    });
  });
}

}  // namespace

extern "C" {

const char* pintuck_error() { return last_error.data(); }

int pintuck_encode(const pintuck_array* x, int target, double value, void** stream, size_t* size) {
  return status_of([&] {
    encode_array(
        x, [&] { return Coding{target_of_kind(target, value)}; }, stream, size);
  });
}

int pintuck_encode_with(const pintuck_array* x, const char* coding, void** stream, size_t* size) {
  return status_of([&] {
    encode_array(
        x, [&] { return parse_coding(given(coding, "coding")); }, stream, size);
  });
}

int pintuck_decode(const void* stream, size_t size, const pintuck_array* out) {
  return status_of([&] {
    const auto* bytes = static_cast<const std::byte*>(given(stream, "stream"));
    with_array(out,
               [&](const auto& exec, const auto& tensor) { decode(exec, bytes, size, tensor); });
  });
}

int pintuck_inspect(const void* stream, size_t size, int* type, int* order, int64_t* shape) {
  return status_of([&] {
    const StreamInfo info = inspect(static_cast<const std::byte*>(given(stream, "stream")), size);
    *given(type, "type") = info.float32 ? PINTUCK_FLOAT32 : PINTUCK_FLOAT64;
    *given(order, "order") = static_cast<int>(info.shape.size());
    std::copy(info.shape.begin(), info.shape.end(), given(shape, "shape"));
  });
}

int pintuck_series_open(const char* path, int target, double value, pintuck_series** series) {
  return open_series(
      path, [&] { return Coding{target_of_kind(target, value)}; }, series);
}

int pintuck_series_open_with(const char* path, const char* coding, pintuck_series** series) {
  return open_series(
      path, [&] { return parse_coding(given(coding, "coding")); }, series);
}

int pintuck_series_append(pintuck_series* series, const pintuck_array* step) {
  return append_step(series, step, {});
}

int pintuck_series_append_at(pintuck_series* series, const pintuck_array* step, double time) {
  return append_step(series, step, time);
}

int pintuck_series_time(const pintuck_series* series, int64_t step, double* time) {
  return status_of(
      [&] { *given(time, "time") = given(series, "series")->time(step).value_or(NAN); });
}

int pintuck_series_cut_back(pintuck_series* series, int64_t steps) {
  return status_of([&] { given(series, "series")->cut_back(steps); });
}

int pintuck_series_flush(pintuck_series* series) {
  return status_of([&] { given(series, "series")->flush(); });
}

int pintuck_series_steps(const pintuck_series* series, int64_t* steps) {
  return status_of([&] { *given(steps, "steps") = given(series, "series")->steps(); });
}

int pintuck_series_read(const pintuck_series* series, int64_t step, const pintuck_array* out) {
  return status_of([&] {
    with_array(out, [&](const auto& exec, const auto& tensor) {
      given(series, "series")->read(exec, step, tensor);
    });
  });
}

int pintuck_series_close(pintuck_series* series) {
  const std::unique_ptr<pintuck_series> owned(series);
  OpenSeries::all().note(series, false);
  return series == nullptr ? 0 : pintuck_series_flush(series);
}

/// Only for the Fortran module, whose copy of a handle may have been closed through another.
void pintuck_series_flush_if_open(pintuck_series* series) { OpenSeries::all().flush(series); }

int pintuck_filter_parameters(const char* coding, unsigned* words, size_t* n) {
  return status_of([&] {
    const Coding asked = parse_coding(given(coding, "coding"));
    ChunkFormat format{asked.target};
    format.options = asked.options;
    const std::vector<unsigned> parameters = format.parameters();
    *given(n, "n") = parameters.size();
    std::copy(parameters.begin(), parameters.end(), given(words, "words"));
  });
}

}  // extern "C"
}  // namespace pintuck::c
