// The part of the CUDA runtime that Kokkos uses. Work is put off until the program waits for it,
// so a missing fence shows.
#include <cuda.h>
#include <cuda_runtime_api.h>

#include <array>
#include <cstdio>
#include <cstdlib>
#include <functional>
#include <map>
#include <optional>
#include <utility>
#include <vector>

#include "device.hpp"

using namespace emu;

namespace {

struct Configuration {
  dim3 grid, block;
  size_t shared;
  void* stream;
};

struct State {
  std::map<const void*, std::string> names;
  std::map<const void*, int> raised_shared_limits;
  /// Blocking streams are ordered with the default one, and share its queue. Others have their own.
  std::map<void*, std::vector<std::function<void()>>> queues{{nullptr, {}}};
  std::optional<void*> only_stream;
  Configuration configuration;
};
State& state() {
  static State& only =
      *new State;  // used before this library's constructors and after its destructors
  return only;
}

std::vector<std::function<void()>>& queue_of(void* stream) {
  const auto own = state().queues.find(stream);
  return own != state().queues.end() ? own->second : state().queues[nullptr];
}

cudaError_t queued(void* stream, std::function<void()> work) {
  return later(stream, std::move(work)), cudaSuccess;
}

cudaError_t finish(void* stream) {
  host_counts.waits += !queue_of(stream).empty();
  for (const auto& work : std::exchange(queue_of(stream), {})) work();
  return cudaSuccess;
}

cudaError_t finish_all() {
  for (const auto& queue : state().queues) finish(queue.first);
  return cudaSuccess;
}

u64 device_bytes() {
  const char* megabytes = std::getenv("EMULATE_MEGABYTES");
  return (megabytes ? std::stoull(megabytes) : 16384) << 20;
}

cudaError_t allocate_into(void** pointer, size_t bytes, Space space) {
  return ++host_counts.allocations, *pointer = allocate(bytes, space), cudaSuccess;
}

// As CUDA does it: pageable memory is read at the call, and a copy into it blocks.
cudaError_t copy(void* stream, void* to, const void* from, size_t bytes) {
  ++host_counts.copies;
  if (space_of(from) == Space::host && space_of(to) != Space::host)
    return queued(stream, [=, staged = std::string(static_cast<const char*>(from), bytes)] {
      std::memcpy(bytes_at(to, bytes), staged.data(), bytes);
    });
  later(stream, [=] { std::memmove(bytes_at(to, bytes), bytes_at(from, bytes), bytes); });
  return space_of(to) == Space::host ? finish(stream) : cudaSuccess;
}

/// Kokkos' own bookkeeping may use the default stream, whichever instance the program works on.
cudaError_t copy_of_kokkos(void* to, const void* from, size_t bytes) {
  const std::optional<void*> only = std::exchange(state().only_stream, std::nullopt);
  copy(nullptr, to, from, bytes);
  return state().only_stream = only, finish(nullptr);
}

}  // namespace

const char* emu::running_name = "the host";
void emu::later(void* stream, std::function<void()> work) {
  if (state().only_stream.value_or(stream) != stream) fail("work on another stream");
  queue_of(stream).push_back(std::move(work));
}
Kernel& emu::kernel_named(const std::string& name) { return kernels()[name]; }

void emu::fail(const std::string& what) {
  std::fprintf(stderr, "emulate: %s, in %s, block %u, thread (%u, %u, %u) of (%u, %u, %u)\n",
               what.c_str(), readable(running_name).c_str(), ctaid.x, tid.x, tid.y, tid.z, ntid.x,
               ntid.y, ntid.z);
  std::abort();
}

// NOLINTBEGIN(bugprone-reserved-identifier,readability-*): the names are CUDA's
extern "C" {

/// While this is on, work on any other stream is a fault. Programs find it with dlsym.
void emulated_only_stream(cudaStream_t stream, bool on) {
  state().only_stream = on ? std::optional<void*>(stream) : std::nullopt;
}

void** __cudaRegisterFatBinary(void* binary) { return static_cast<void**>(binary); }
void __cudaRegisterFatBinaryEnd(void**) {}
void __cudaUnregisterFatBinary(void**) {}
char __cudaInitModule(void**) { return 1; }
void __cudaRegisterFunction(void**, const char* stub, char*, const char* name, ...) {
  state().names[stub] = name;
}
void __cudaRegisterVar(void**, char* shadow, char*, const char* name, ...) {
  state().names[shadow] = name;
}
unsigned __cudaPushCallConfiguration(dim3 grid, dim3 block, size_t shared, void* stream) {
  return state().configuration = {grid, block, shared, stream}, 0;
}
cudaError_t __cudaPopCallConfiguration(dim3* grid, dim3* block, size_t* shared, void** stream) {
  const Configuration& c = state().configuration;
  return *grid = c.grid, *block = c.block, *shared = c.shared, *stream = c.stream, cudaSuccess;
}

cudaError_t cudaLaunchKernel(const void* stub, dim3 grid, dim3 block, void** arguments,
                             size_t shared, cudaStream_t stream) {
  const char* name = running_name = state().names.at(stub).c_str();
  Kernel& kernel = kernels().at(name);
  const u64 threads = u64(block.x) * block.y * block.z;
  if (threads == 0 || threads > u64(kernel.most_threads) || block.z > 64)
    fail(std::to_string(threads) + " threads in a block");
  if (u64(grid.x) * grid.y * grid.z == 0 || grid.x >> 31 || grid.y >> 16 || grid.z >> 16)
    fail("an invalid grid");
  if (s64(shared) > std::max((48 << 10) - kernel.static_shared, state().raised_shared_limits[stub]))
    fail(std::to_string(shared) + " bytes of shared memory");
  std::vector<std::vector<u8>> values;
  for (const u32 size : kernel.parameter_sizes) {
    const u8* start = static_cast<u8*>(*arguments++);
    values.emplace_back(start, start + size);
  }
  return queued(stream, [=, &kernel]() mutable {
    std::vector<u8*> parameters;
    parameters.reserve(values.size());
    for (auto& value : values) parameters.push_back(value.data());
    running_name = name, counts = kernel.counts;
    static_shared_bytes = kernel.static_shared, dynamic_shared_bytes = shared;
    run_grid(kernel, parameters.data(), {grid.x, grid.y, grid.z}, {block.x, block.y, block.z});
    running_name = "the host", kernel.counts = counts, ++kernel.launches;
  });
}

cudaError_t cudaFuncGetAttributes(cudaFuncAttributes* out, const void* stub) {
  const Kernel& kernel = kernels().at(state().names.at(stub));
  *out = {};
  out->numRegs = kernel.registers, out->maxThreadsPerBlock = kernel.most_threads;
  out->sharedSizeBytes = kernel.static_shared,
  out->maxDynamicSharedSizeBytes = (48 << 10) - kernel.static_shared;
  return cudaSuccess;
}
cudaError_t cudaFuncSetAttribute(const void* stub, cudaFuncAttribute attribute, int value) {
  if (attribute == cudaFuncAttributeMaxDynamicSharedMemorySize)
    state().raised_shared_limits[stub] = std::min(value, 96 << 10);
  return cudaSuccess;
}

// A V100's limits, under the compute capability that the program was built for.
cudaError_t cudaGetDeviceProperties(cudaDeviceProp* out, int) {
  extern const int emulated_architecture;
  cudaDeviceProp p = {"emulated"};
  p.major = emulated_architecture / 10, p.minor = emulated_architecture % 10;
  p.multiProcessorCount =
      std::getenv("EMULATE_PROCESSORS") ? std::atoi(std::getenv("EMULATE_PROCESSORS")) : 4;
  p.totalGlobalMem = device_bytes(), p.totalConstMem = 64 << 10, p.warpSize = 32;
  p.sharedMemPerBlock = 48 << 10,
  p.sharedMemPerMultiprocessor = p.sharedMemPerBlockOptin = 96 << 10;
  p.regsPerBlock = p.regsPerMultiprocessor = 65536;
  p.maxThreadsPerBlock = p.maxThreadsDim[0] = p.maxThreadsDim[1] = 1024, p.maxThreadsDim[2] = 64;
  p.maxThreadsPerMultiProcessor = 2048, p.maxBlocksPerMultiProcessor = 32;
  p.maxGridSize[0] = 0x7fffffff, p.maxGridSize[1] = p.maxGridSize[2] = 65535;
  p.unifiedAddressing = p.managedMemory = p.concurrentManagedAccess = p.canMapHostMemory = 1;
  return *out = p, cudaSuccess;
}
cudaError_t cudaMemGetInfo(size_t* free, size_t* total) {
  return *free = *total = device_bytes(), cudaSuccess;
}
cudaError_t cudaGetDeviceCount(int* count) { return *count = 1, cudaSuccess; }
cudaError_t cudaGetDevice(int* device) { return *device = 0, cudaSuccess; }
cudaError_t cudaPointerGetAttributes(cudaPointerAttributes* out, const void* pointer) {
  const std::array types{cudaMemoryTypeUnregistered, cudaMemoryTypeDevice, cudaMemoryTypeHost,
                         cudaMemoryTypeManaged};
  return *out = {types[int(space_of(pointer))]}, cudaSuccess;
}

cudaError_t cudaMalloc(void** pointer, size_t bytes) {
  return allocate_into(pointer, bytes, Space::device);
}
cudaError_t cudaMallocAsync(void** pointer, size_t bytes, cudaStream_t) {
  return cudaMalloc(pointer, bytes);
}
cudaError_t cudaMallocHost(void** pointer, size_t bytes) {
  return allocate_into(pointer, bytes, Space::pinned);
}
cudaError_t cudaHostAlloc(void** pointer, size_t bytes, unsigned) {
  return cudaMallocHost(pointer, bytes);
}
cudaError_t cudaMallocManaged(void** pointer, size_t bytes, unsigned) {
  return allocate_into(pointer, bytes, Space::managed);
}
cudaError_t cudaFreeAsync(void* pointer, cudaStream_t stream) {
  return queue_of(stream).emplace_back([=] { release(pointer); }), cudaSuccess;
}
cudaError_t cudaFree(void* pointer) { return finish_all(), release(pointer), cudaSuccess; }
cudaError_t cudaFreeHost(void* pointer) { return cudaFree(pointer); }

cudaError_t cudaMemcpyAsync(void* to, const void* from, size_t bytes, cudaMemcpyKind,
                            cudaStream_t stream) {
  return copy(stream, to, from, bytes);
}
cudaError_t cudaMemcpy(void* to, const void* from, size_t bytes, cudaMemcpyKind) {
  // Kokkos 3 writes and reads the header of each allocation in this way.
  constexpr size_t header_bytes = 128;
  if (bytes == header_bytes) return copy_of_kokkos(to, from, bytes);
  return copy(nullptr, to, from, bytes), finish(nullptr);
}
cudaError_t cudaMemcpyToSymbolAsync(const void* symbol, const void* from, size_t bytes,
                                    size_t offset, cudaMemcpyKind, cudaStream_t stream) {
  return copy(stream, variable(state().names.at(symbol)) + offset, from, bytes);
}
cudaError_t cudaMemcpyToSymbol(const void* symbol, const void* from, size_t bytes, size_t offset,
                               cudaMemcpyKind) {
  // Kokkos tells each compiled file where its locks are, before that file's first kernel.
  return copy_of_kokkos(variable(state().names.at(symbol)) + offset, from, bytes);
}
cudaError_t cudaMemsetAsync(void* to, int value, size_t bytes, cudaStream_t stream) {
  return queued(stream, [=] { std::memset(bytes_at(to, bytes), value, bytes); });
}
cudaError_t cudaMemset(void* to, int value, size_t bytes) {
  return cudaMemsetAsync(to, value, bytes, nullptr);
}

cudaError_t cudaDeviceSynchronize() { return finish_all(); }
cudaError_t cudaStreamSynchronize(cudaStream_t stream) { return finish(stream); }
cudaError_t cudaEventSynchronize(cudaEvent_t) { return finish_all(); }
cudaError_t cudaStreamCreate(cudaStream_t* stream) {
  return *stream = reinterpret_cast<cudaStream_t>(new char), cudaSuccess;
}
cudaError_t cudaStreamCreateWithFlags(cudaStream_t* stream, unsigned flags) {
  cudaStreamCreate(stream);
  if (flags == cudaStreamNonBlocking) state().queues[*stream];
  return cudaSuccess;
}
cudaError_t cudaEventCreate(cudaEvent_t* event) {
  return *event = reinterpret_cast<cudaEvent_t>(new char), cudaSuccess;
}
cudaError_t cudaEventCreateWithFlags(cudaEvent_t* event, unsigned) {
  return cudaEventCreate(event);
}

// An error ends the program where it happens, so none is ever returned.
cudaError_t cudaGetLastError() { return cudaSuccess; }
const char* cudaGetErrorName(cudaError_t) { return "cudaSuccess"; }
const char* cudaGetErrorString(cudaError_t) { return "no error"; }

// With one device and no caches, these have nothing to do.
cudaError_t cudaSetDevice(int) { return cudaSuccess; }
cudaError_t cudaEventRecord(cudaEvent_t, cudaStream_t) { return cudaSuccess; }
cudaError_t cudaEventDestroy(cudaEvent_t) { return cudaSuccess; }
cudaError_t cudaStreamDestroy(cudaStream_t) { return cudaSuccess; }
cudaError_t cudaDeviceSetCacheConfig(cudaFuncCache) { return cudaSuccess; }
cudaError_t cudaFuncSetCacheConfig(const void*, cudaFuncCache) { return cudaSuccess; }
cudaError_t cudaMemPrefetchAsync(const void*, size_t, int, cudaStream_t) { return cudaSuccess; }
CUresult cuCtxGetDevice(CUdevice* device) { return *device = 0, CUDA_SUCCESS; }
CUresult cuCtxPushCurrent(CUcontext) { return CUDA_SUCCESS; }
CUresult cuStreamGetCtx(CUstream, CUcontext* context) { return *context = nullptr, CUDA_SUCCESS; }

}  // extern "C"
// NOLINTEND(bugprone-reserved-identifier,readability-*)
