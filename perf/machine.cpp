#include "machine.hpp"

#include <algorithm>
#include <array>
#include <chrono>
#include <cstring>
#include <fstream>
#include <numeric>

#ifdef __GLIBC__
#include <malloc.h>
#endif

#include <benchmark/benchmark.h>

#include "pintuck/core/raw_access.hpp"

namespace pintuck::perf {
namespace {

/// Times body(first entry, entries) on an equal share for each thread.
template <class T, class Body>
double on_all_threads(Device<T>& device, const Tensor<T>& x, const Body& body) {
  const int threads = device.traits().workers;
  return fenced_seconds(device, [&] {
    device.workers().run("perf::stream", threads, [&](int thread) {
      const Index first = x.size() * thread / threads;
      body(detail::RawAccess::address(x) + first, x.size() * (thread + 1) / threads - first);
    });
  });
}

}  // namespace

template <class T>
double fenced_seconds(Device<T>& device, const std::function<void()>& work) {
  device.fence();
  const auto start = std::chrono::steady_clock::now();
  work();
  device.fence();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

template <class T>
double read_pass(Device<T>& device, const Tensor<T>& x) {
  const double by_norm =
      fenced_seconds(device, [&] { benchmark::DoNotOptimize(device.squared_norm(x)); });
  if (!device.traits().host_memory) return by_norm;
  return std::min(by_norm, on_all_threads(device, x, [](const T* data, Index n) {
                    constexpr Index width = 256 / sizeof(T);
                    std::array<T, width> sums{};
                    for (Index i = 0; i + width <= n; i += width) {
                      for (Index lane = 0; lane < width; ++lane) sums[lane] += data[i + lane];
                    }
                    benchmark::DoNotOptimize(std::accumulate(sums.begin(), sums.end(), T{0}));
                  }));
}

template <class T>
double write_pass(Device<T>& device, const Tensor<T>& x) {
  const double by_fill = fenced_seconds(device, [&] { device.fill(x, 1); });
  if (!device.traits().host_memory) return by_fill;
  return std::min(by_fill, on_all_threads(device, x, [](T* data, Index n) {
                    std::memset(data, 1, n * sizeof(T));
                  }));
}

template <class T>
double gemm_rate(Device<T>& device, Index size) {
  const Tensor<T> a = device.allocate("perf::a", {size, size});
  const Tensor<T> c = device.allocate("perf::c", {size, size});
  device.gaussian(a, {}, 0, a.strides);
  double best = 1e9;
  for (int run = 0; run < 2; ++run) {
    best = std::min(best, fenced_seconds(device, [&] { device.multiply({{a, a, c}}); }));
  }
  return 2 * static_cast<double>(size * size * size) / best;
}

void reset_peak_resident_bytes() {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
  std::ofstream("/proc/self/clear_refs") << 5;
}

double peak_resident_bytes() {
  std::ifstream status("/proc/self/status");
  for (std::string word; status >> word;) {
    double kilobytes = 0;
    if (word == "VmHWM:" && status >> kilobytes) return 1024 * kilobytes;
  }
  return 0;
}

#define PINTUCK_INSTANTIATE(T)                                              \
  template double fenced_seconds(Device<T>&, const std::function<void()>&); \
  template double read_pass(Device<T>&, const Tensor<T>&);                  \
  template double write_pass(Device<T>&, const Tensor<T>&);                 \
  template double gemm_rate(Device<T>&, Index);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::perf
