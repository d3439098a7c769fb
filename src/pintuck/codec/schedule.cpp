#include "pintuck/codec/schedule.hpp"

#include <mutex>

#include "pintuck/codec/block/choose.hpp"
#include "pintuck/linalg/lapack.hpp"

namespace pintuck::detail::codec {

Schedule::Lane::Lane(DeviceHandle<float> narrow, DeviceHandle<double> wide, Index memory,
                     Device<double>* for_regions)
    : for_float(std::move(narrow)),
      for_double(std::move(wide)),
      spaces(*for_float, *for_double, memory, for_regions) {
  for_float->pool_buffers();
  for_double->pool_buffers();
}

void Schedule::Lane::limit(Index bytes) const {
  for_float->limit_memory(bytes);
  for_double->limit_memory(bytes);
}

Tuning Schedule::tuning() const {
  // A kernel holds a few slabs and a few tiles.
  Tuning tuning;
  tuning.slab_bytes = given_ ? std::min(memory_ / 24, outer_->traits().slab_bytes) : 0;
  tuning.tile_bytes = given_ ? memory_ / 96 : 0;
  return tuning;
}

Schedule::Schedule(const Devices& devices, Index memory, bool given, Device<double>* gpu)
    : memory_(memory), given_(given), outer_(devices.for_double({})) {
  if (outer_->traits().team_kernels) {
    shared_.emplace(devices.for_float(tuning()), devices.for_double(tuning()), given_memory(),
                    outer_.get());
  } else {
    workers_ = gpu != nullptr ? gpu->all_host_threads() : outer_->workers();
    shared_.emplace(make_cpu_device<float>(workers_, tuning()),
                    make_cpu_device<double>(workers_, tuning()), given_memory(),
                    gpu != nullptr ? gpu : outer_.get());
  }
  shared_->limit(given_memory());
}

Schedule& Schedule::for_effort(Effort effort) {
  if (of(effort).takes_the_first_form || !outer_->traits().team_kernels) return *this;
  if (!on_the_host_)
    on_the_host_.reset(new Schedule(devices_of(CallingThread()), memory_, given_, outer_.get()));
  return *on_the_host_;
}

int Schedule::at_once(Index jobs, Index bytes_for_a_job) const {
  return static_cast<int>(std::max<Index>(
      1,
      std::min<Index>({jobs, workers_.count, lapack::most_callers(), memory_ / bytes_for_a_job})));
}

void Schedule::run(Index jobs, int at_once, const std::function<void(Workspaces&, Index)>& job) {
  const lapack::OneThread blas;
  const DefaultFloatEnvironment environment;
  if (at_once == 1 || jobs <= 1) {
    for (Index i = 0; i < jobs; ++i) job(shared(), i);
    return;
  }
  while (count(threads_) < at_once)
    threads_.emplace_back(make_cpu_device<float>({}, tuning()),
                          make_cpu_device<double>({}, tuning()), given_memory(), nullptr);
  for (const Lane& thread : threads_) thread.limit(given_ ? memory_ / at_once : unlimited);
  std::atomic<Index> next = 0;
  std::mutex mutex;
  std::atomic<Index> failed = jobs;
  std::exception_ptr error;
  workers_.run("pintuck::blocks", at_once, [&](int thread) {
    for (Index i = next++; i < failed; i = next++) {
      try {
        job(threads_[thread].spaces, i);
      } catch (...) {
        const std::lock_guard lock(mutex);
        if (i >= failed) return;
        failed = i;
        error = std::current_exception();
      }
    }
  });
  if (error) std::rethrow_exception(error);
}

}  // namespace pintuck::detail::codec
