// Kernels that each have one fault, or one known pattern of accesses: faults NAME.
#include <dlfcn.h>

#include <cstdio>
#include <string>
#include <vector>

constexpr int threads = 64;

__global__ void write_at(double* x, int offset) { x[threadIdx.x + offset] = 1; }

__global__ void reverse(double* x, bool with_barrier) {
  __shared__ double held[threads];
  held[threadIdx.x] = 1;
  if (with_barrier) __syncthreads();
  x[threadIdx.x] = held[threads - 1 - threadIdx.x];
}

__global__ void wait_apart() {
  if (threadIdx.x % 2 == 0) {
    __syncthreads();
  } else {
    __syncwarp();
  }
}

__global__ void overwrite(double* x) { x[threadIdx.x] = blockIdx.x; }

__global__ void stride_through(double* x, int stride) {
  __shared__ volatile float held[32 * 32];
  held[threadIdx.x * stride] = 1;
  x[threadIdx.x * stride] = 1;
}

int main(int /*argc*/, char** argv) {
  const std::string name = argv[1];
  std::vector<double> host(threads);
  double* x = nullptr;
  cudaMalloc(&x, 1024 * sizeof(double));
  if (name == "host-reads-device") std::printf("%g\n", *x);
  if (name == "kernel-writes-host") write_at<<<1, threads>>>(host.data(), 0);
  if (name == "out-of-bounds") write_at<<<1, threads>>>(x, 1024 - threads + 1);
  if (name == "misaligned")
    write_at<<<1, 1>>>(reinterpret_cast<double*>(reinterpret_cast<char*>(x) + 4), 0);
  if (name == "too-many-threads") write_at<<<1, 1025>>>(x, 0);
  if (name == "too-much-shared") write_at<<<1, 1, 50000>>>(x, 0);
  if (name == "deadlock") wait_apart<<<1, threads>>>();
  if (name == "barrier" || name == "no-barrier") reverse<<<1, threads>>>(x, name == "barrier");
  if (name == "race") overwrite<<<2, threads>>>(x);
  if (name == "adjacent" || name == "strided")
    stride_through<<<1, 32>>>(x, name == "strided" ? 32 : 1);
  if (name == "freed") {
    cudaFree(x);
    write_at<<<1, threads>>>(x, 0);
    cudaDeviceSynchronize();
  }
  if (name == "other-stream" || name == "stream-fence" || name == "other-fence") {
    cudaStream_t own = nullptr;
    cudaStreamCreateWithFlags(&own, cudaStreamNonBlocking);
    using Restrict = void (*)(cudaStream_t, bool);
    if (name == "other-stream")
      reinterpret_cast<Restrict>(dlsym(RTLD_DEFAULT, "emulated_only_stream"))(nullptr, true);
    write_at<<<1, threads, 0, own>>>(x, 0);
    cudaStreamSynchronize(name == "stream-fence" ? own : nullptr);
  }
  if (name == "copy-of-freed") cudaFree(x);
  if (name == "fence" || name == "no-fence") {
    cudaMallocManaged(&x, threads * sizeof(double));
    x[0] = 0;
    write_at<<<1, threads>>>(x, 0);
    if (name == "fence") cudaDeviceSynchronize();
    return std::printf("%g\n", x[0]) < 0;
  }
  cudaMemcpy(host.data(), x, threads * sizeof(double), cudaMemcpyDeviceToHost);
  std::printf("%g\n", host[0]);
}
