#include <cstdlib>
#include <cstring>

#include "pintuck.h"
#include "pintuck/pintuck.hpp"
#include "runtime/runtime.hpp"

struct pintuck_series : pintuck::Series {  // NOLINT(readability-identifier-naming)
  using Series::Series;
};

namespace pintuck::c {
namespace {

thread_local std::string last_error;

template <class Work>
int status_of(const Work& work) {
  try {
    work();
    return 0;
  } catch (const std::exception& error) {
    last_error = error.what();
    return 1;
  }
}

template <class Value>
Value* given(Value* pointer, const char* name) {
  if (pointer == nullptr) throw InvalidArgument(std::string("the argument '") + name + "' is null");
  return pointer;
}

Target target_of(int kind, double value) {
  if (kind == PINTUCK_TOLERANCE) return Tolerance(value);
  if (kind == PINTUCK_RMSE) return Rmse(value);
  if (kind == PINTUCK_PSNR) return Psnr(value);
  if (kind == PINTUCK_MAX_ERROR) return MaxError(value);
  throw InvalidArgument(std::to_string(kind) + " is no kind of target");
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
  runtime::run([&](const auto& exec) {
    if (array->type == PINTUCK_FLOAT32)
      return work(exec, TensorRef<float>(static_cast<float*>(array->data), shape, strides));
    work(exec, TensorRef<double>(static_cast<double*>(array->data), shape, strides));
  });
}

}  // namespace

extern "C" {

const char* pintuck_error() { return last_error.c_str(); }

int pintuck_encode(const pintuck_array* x, int target, double value, void** stream, size_t* size) {
  return status_of([&] {
    *given(stream, "stream") = nullptr;
    *given(size, "size") = 0;
    std::vector<std::byte> bytes;
    with_array(x, [&](const auto& exec, const auto& tensor) {
      bytes = encode(exec, tensor, target_of(target, value));
    });
    *stream = std::malloc(bytes.size());
    if (*stream == nullptr) throw std::bad_alloc();
    std::memcpy(*stream, bytes.data(), *size = bytes.size());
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
  return status_of([&] {
    *given(series, "series") = nullptr;
    *series = new pintuck_series(given(path, "path"), target_of(target, value));
  });
}

int pintuck_series_append(pintuck_series* series, const pintuck_array* step) {
  return status_of([&] {
    with_array(step, [&](const auto& exec, const auto& tensor) {
      given(series, "series")->append(exec, tensor);
    });
  });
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
  return series == nullptr ? 0 : pintuck_series_flush(series);
}

}  // extern "C"
}  // namespace pintuck::c
