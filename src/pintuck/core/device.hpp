#pragma once

#include <algorithm>
#include <cstdint>
#include <exception>
#include <functional>
#include <limits>
#include <memory>
#include <vector>

#include "pintuck/core/arena.hpp"
#include "pintuck/core/comparison.hpp"
#include "pintuck/core/float_environment.hpp"
#include "pintuck/core/host_matrix.hpp"
#include "pintuck/core/stage.hpp"
#include "pintuck/core/tensor.hpp"
#include "pintuck/core/workers.hpp"

namespace pintuck {

/// Takes the place of an execution space in the coder's calls. The work runs on the calling thread,
/// on host memory, and needs no Kokkos, so any number of threads may call at once.
struct CallingThread {
  using execution_space = CallingThread;
};

}  // namespace pintuck

namespace pintuck::detail {

struct DeviceTraits {
  bool team_kernels = false;  ///< the GPU kernels, rather than the vectorised host ones
  int team_size = 0;
  bool host_memory = true;
  bool has_eigensolver = false;
  int workers = 1;  ///< tiles that can be in flight at once
  int helpers = 0;  ///< threads that take tiles, if they are more than the tiles are planned for
  Index lanes = 1;  ///< scalars in a vector register
  Index tile_bytes = 0;  ///< what a fused tile may take of the cache or of scratch memory
  Index slab_bytes = 0;  ///< what an intermediate between two fused passes should take

  static DeviceTraits of_a_gpu(int resident_threads) {
    DeviceTraits traits;
    traits.team_kernels = true;
    traits.team_size = 128;
    traits.host_memory = false;
    traits.has_eigensolver = true;
    // Registers and scratch memory leave room for a quarter of the threads.
    traits.workers = std::max(1, resident_threads / (4 * traits.team_size));
    // With its padding, this fits the first level of scratch memory.
    traits.tile_bytes = Index{40} << 10;
    traits.slab_bytes = Index{64} << 20;
    return traits;
  }

  /// A projection of this many bytes adds its result up from no more pieces than this.
  Index pieces_in(Index bytes) const {
    constexpr Index smallest_panel_of_a_source = Index{4} << 20;
    return 1 + bytes / std::min(team_kernels ? tile_bytes * workers : slab_bytes,
                                smallest_panel_of_a_source);
  }
};

enum class Combine {
  assign,    ///< y = alpha x
  add,       ///< y += alpha x
  multiply,  ///< y *= alpha x
  divide,    ///< y /= alpha x
  fill_nan,  ///< y = alpha x where y is NaN
  overlay,   ///< y = x, but alpha y where x is NaN
};

struct Scan {
  static constexpr Index none = std::numeric_limits<Index>::max();
  double max_abs = 0;
  Index first_non_finite = none;
};

enum class NanIs { an_error, a_hole };

/// to[to_starts[j] + i . to.strides] = from[from_starts[j] + i . from.strides] for every
/// multi-index i below the tensors' common extents.
template <class T>
struct FiberCopy {
  Tensor<T> from;
  Tensor<T> to;
  Extents from_starts;
  Extents to_starts;
};

/// c (+)= a b, on matrices that Tensor::as_matrix accepts.
template <class T>
struct Product {
  Tensor<T> a;
  Tensor<T> b;
  Tensor<T> c;
  bool accumulate = false;
  /// For team devices only: this many products, with operands that lie these steps apart.
  Index batch = 1;
  Index a_step = 0;
  Index b_step = 0;
  Index c_step = 0;

  Product one(Index i) const {
    const auto moved = [&](Tensor<T> m, Index step) { return m.data = m.data + i * step, m; };
    return {moved(a, a_step), moved(b, b_step), moved(c, c_step), accumulate};
  }
  Product transposed() const {
    return {b.transposed(), a.transposed(), c.transposed(), accumulate,
            batch,          b_step,         a_step,         c_step};
  }
};

/// Beyond this many multiply-adds, BLAS beats one team.
template <class T>
bool suits_one_team(const Product<T>& p) {
  return p.batch == 1 &&
         static_cast<double>(p.c.size()) * static_cast<double>(p.a.columns()) <= 1 << 13;
}

/// Sums that kernels add to. They are complete after the next fence, so many can share one wait.
/// Copies refer to the same sums.
class PendingSums {
 public:
  explicit PendingSums(Index n = 1) : all_(std::make_shared<std::vector<CompensatedSum>>(n)) {}
  CompensatedSum& operator[](Index i) const { return (*all_)[first_ + i]; }
  PendingSums from(Index i) const {
    PendingSums rest = *this;
    rest.first_ += i;
    return rest;
  }

 private:
  std::shared_ptr<std::vector<CompensatedSum>> all_;
  Index first_ = 0;
};

template <class T>
using OtherScalar = std::conditional_t<std::is_same_v<T, float>, double, float>;

/// Workspace of a QR factorisation: a copy of the matrix, tau, pivots and Householder work.
inline Index qr_work_entries(Index rows, Index columns) { return (rows + 4) * columns + 2 * rows; }

template <class T>
Index qr_work_entries(const std::vector<Tensor<T>>& matrices) {
  Index entries = 0;
  for (const Tensor<T>& a : matrices) entries += qr_work_entries(a.rows(), a.columns());
  return entries;
}

/// Names one independent sequence of random numbers.
struct RandomStream {
  std::uint64_t seed = 0;
  std::uint32_t node = 0;
  std::uint32_t purpose = 0;
};

struct BufferShape {
  const char* label;
  Index rows;
  Index columns;
};

/// Of the pinned memory through which a GPU's copies go. Those above half of it make the host wait.
inline constexpr Index mailbox_bytes = Index{8} << 20;

/// Of an arena's slabs.
inline constexpr const char* slab_label = "pintuck::workspace";

template <class T>
struct CodingKernel;

/// Memory and kernels of one execution-space instance. Algorithms see only this interface, so they
/// are compiled once for all backends and never see a raw device address.
template <class T>
class Device {
 public:
  explicit Device(const DeviceTraits& traits) : traits_(traits) {}
  Device(const Device&) = delete;
  Device& operator=(const Device&) = delete;
  virtual ~Device() = default;

  const DeviceTraits& traits() const { return traits_; }

  /// Dense and uninitialised; `layout` lists the modes fastest first.
  Tensor<T> allocate(const char* label, const Extents& extents, const Modes& layout = {});
  Tensor<T> zeros(const char* label, const Extents& extents, const Modes& layout = {});
  Tensor<T> clone(const char* label, const Tensor<T>& x, const Modes& layout = {});
  /// A dense tensor in `buffer`, which is replaced first if it is too small.
  Tensor<T> reuse(Tensor<T>& buffer, const char* label, const Extents& extents,
                  const Modes& layout = {});
  void copy(const Tensor<T>& from, const Tensor<T>& to) { combine(Combine::assign, 1, from, to); }
  Tensor<T> to_device(const char* label, const HostMatrix& matrix);
  /// The first mode gives the rows and the others the columns.
  HostMatrix to_host(const Tensor<T>& x) { return std::move(all_to_host({x})[0]); }
  /// With one wait for all.
  std::vector<HostMatrix> all_to_host(const std::vector<Tensor<T>>& tensors);
  void download(const Tensor<T>& from, T* to) {
    start_download(from, to);
    fence();
  }
  double squared_norm(const Tensor<T>& x) { return squared_norms({x})[0]; }
  std::vector<double> squared_norms(const std::vector<Tensor<T>>& tensors);
  void add_squared_norm(const Tensor<T>& x, const PendingSums& sum) {
    add_squared_norms(x, 1, 0, sum);
  }
  /// One sum for each slice along the mode.
  PendingSums slice_norms(const Tensor<T>& x, int mode) { return all_slice_norms(x, {mode})[0]; }
  /// For team devices only: doubles on the same instance, whose memory counts as this device's. A
  /// fence of either serves both.
  Device<double>& in_double();

  /// Until the arena is closed, the device cuts its tensors from slabs, of which the first suits
  /// work on this many entries. Such a tensor cannot become a View.
  void open_arena(Index entries);
  /// Frees the slabs, or in a device that keeps its buffers adds room for larger ranks.
  void close_arena(bool after_success);
  bool has_arena() const { return lender_ != nullptr ? lender_->has_arena() : arena_depth_ > 0; }
  /// Room for a result outside the arena. It is a matrix that can become a View, or has one row.
  Tensor<T> allocate_result(const char* label, Index rows, Index columns);

  /// From now on, freed buffers are kept for later requests of the same shape.
  void keep_buffers() { keep_ = true; }
  /// The same for requests of about the same size. Their tensors cannot become Views.
  void pool_buffers() { keep_ = pooled_ = true; }
  bool keeps_buffers() const { return keep_; }
  bool is_pooled() const { return pooled_; }
  /// Frees the kept buffers that are not in use.
  void release_buffers();
  std::vector<BufferShape> buffer_shapes() const;
  /// Allocates these buffers now, and keeps them for good.
  void reserve(const std::vector<BufferShape>& shapes);
  /// Frees the other kept buffers that were not asked for since the last call.
  void drop_idle_buffers();
  /// Makes `allocate` throw rather than hold more than this.
  void limit_memory(Index bytes) { limit_ = bytes; }
  Index memory_limit() const { return limit_; }
  Index held_bytes();
  Index peak_bytes() const { return peak_; }

  virtual void fence() = 0;
  /// Of a GPU's own memory; no limit on a host.
  virtual Index free_bytes() { return std::numeric_limits<Index>::max(); }
  virtual void push_region(const char* label) = 0;
  virtual void pop_region() = 0;
  /// The host's threads. Beside a GPU they are only a few, for its small factorisations.
  const host::Workers& workers() const { return workers_; }
  virtual host::Workers all_host_threads() const { return workers_; }
  /// Both copy storage as it lies, so the tensor must be dense in some layout.
  virtual void upload(const T* from, const Tensor<T>& to) = 0;
  /// `to` is written by the end of the next fence.
  virtual void start_download(const Tensor<T>& from, T* to) = 0;

  virtual void fill(const Tensor<T>& x, T value) = 0;
  virtual void combine(Combine how, T alpha, const Tensor<T>& x, const Tensor<T>& y) = 0;
  /// y = x times one vector along each mode, of which any may be absent. y is dense, and may be x.
  virtual void weigh(const Tensor<T>& x, const std::vector<Tensor<T>>& vectors, const Tensor<T>& y);
  /// On a CPU, both must be dense in one layout.
  virtual void convert(const Tensor<OtherScalar<T>>& from, const Tensor<T>& to) = 0;
  /// y (+)= the sum of x and of the `terms` - 1 tensors that follow it `step` apart.
  virtual void add_up(const Tensor<T>& x, Index terms, Index step, const Tensor<T>& y,
                      bool accumulate);
  /// Likewise of x and of those that follow it, each to its own sum.
  virtual void add_squared_norms(const Tensor<T>& x, Index tensors, Index step,
                                 const PendingSums& sums) = 0;
  /// Those of `slice_norms` for each of the modes. A CPU finds them in one pass.
  virtual std::vector<PendingSums> all_slice_norms(const Tensor<T>& x, const Modes& modes);
  virtual Comparison compare(const Tensor<T>& x, const Tensor<T>& y, double scale) = 0;
  /// An entry's position is its multi-index times `position_strides`.
  virtual Scan scan(const Tensor<T>& x, const Extents& position_strides, NanIs nan) = 0;
  virtual void copy_fibers(const FiberCopy<T>& copy) = 0;
  /// Entry i gets the draw number `first + i . counter_strides` of the stream.
  virtual void gaussian(const Tensor<T>& x, RandomStream stream, Index first,
                        const Extents& counter_strides) = 0;
  /// Adds the squared norm of the input if the stage wants it.
  virtual void run_stage(const Stage<T>& stage, const PendingSums& norm) = 0;
  virtual void run(const CodingKernel<T>& kernel) = 0;

  virtual void multiply(const std::vector<Product<T>>& products) = 0;
  /// Adds A A^T to the upper triangle, for the unfolding A of x along `modes`. Returns the squared
  /// norm of x; if that overflows, the triangle is of no use.
  virtual double add_gram(const Tensor<T>& x, const Modes& modes, bool in_double,
                          HostMatrix& upper) = 0;
  /// The upper triangle of a^T a for a dense, tall a, right to a double's precision at any height.
  virtual HostMatrix accurate_gram(const Tensor<T>& a) = 0;
  /// Replaces each dense, tall matrix by an orthonormal one whose range holds the old range.
  virtual void orthonormalize(const std::vector<Tensor<T>>& matrices) = 0;
  /// If the traits say so: replaces a symmetric matrix by its eigenvectors, and writes their values
  /// in rising order. One more entry of `values` is 0 unless that failed.
  virtual void solve_eigenproblem(const Tensor<double>& matrix, const Tensor<double>& values);
  /// For CPUs only: leaves the triangular factor in the top rows of each tall, column-major matrix.
  virtual void triangularize(const std::vector<Tensor<T>>& matrices);
  /// Makes the largest entry of each column positive, and returns the signs it applied.
  virtual Tensor<T> fix_signs(const Tensor<T>& matrix) = 0;

 protected:
  struct Buffer {
    std::shared_ptr<void> owner;
    DevicePointer<T> data;
  };
  virtual Buffer new_buffer(const char* label, Index rows, Index columns) = 0;
  /// Whether a View outside the library still refers to the buffer.
  virtual bool shared_outside(const Buffer& buffer) const = 0;
  virtual std::shared_ptr<Device<double>> new_double_device();
  /// Where the team kernel reads the starts of a copy.
  Tensor<T> room_for_starts(const FiberCopy<T>& copy) {
    return reuse(starts_, "pintuck::fiber_starts",
                 {2 * Index{count(copy.from_starts)} * Index{sizeof(Index) / sizeof(T)}});
  }

  host::Workers workers_;

 private:
  struct Allocation {
    std::weak_ptr<void> alive;
    Buffer kept;
    BufferShape shape;
    bool asked_for;
    bool reserved;
  };
  bool is_idle(const Allocation& allocation) const {
    return allocation.kept.owner.use_count() == 1 && !shared_outside(allocation.kept);
  }
  Allocation* kept_buffer(Index rows, Index columns);
  Buffer whole_buffer(const char* label, const Extents& extents);
  Tensor<T> from_the_arena(const char* label, const Extents& extents);
  void add_slab(const char* label, Index entries);

  template <class Other>
  friend class Device;

  DeviceTraits traits_;
  std::vector<Allocation> allocations_;
  Arena<T> arena_;
  int arena_depth_ = 0;
  Index first_slab_ = 0;
  bool arena_has_grown_ = false;
  Tensor<T> starts_;
  std::shared_ptr<Device<double>> double_device_;
  Device<float>* lender_ = nullptr;  ///< gives a device of doubles its memory
  bool keep_ = false;
  bool pooled_ = false;
  Index peak_ = 0;
  Index limit_ = std::numeric_limits<Index>::max();
};

template <class T>
using DeviceHandle = std::shared_ptr<Device<T>>;

/// A Kokkos Tools region for the lifetime of this object, in which no floating-point trap fires.
template <class T>
class Region {
 public:
  Region(Device<T>& device, const char* label) : device_(device) { device.push_region(label); }
  Region(const Region&) = delete;
  Region& operator=(const Region&) = delete;
  ~Region() { device_.pop_region(); }

 private:
  DefaultFloatEnvironment environment_;
  Device<T>& device_;
};

/// x itself if it has that scalar already, and else a dense copy.
template <class To, class From>
Tensor<To> converted(Device<To>& device, const char* label, const Tensor<From>& x) {
  if constexpr (std::is_same_v<From, To>) {
    return x;
  } else {
    if (x.absent()) return {};
    Tensor<To> copy = device.allocate(label, x.extents, x.layout());
    device.convert(x, copy);
    return copy;
  }
}

/// On a team device, an open arena for the lifetime of this object.
template <class T>
class ArenaScope {
 public:
  ArenaScope(Device<T>& device, Index entries) : device_(device) {
    if (device.traits().team_kernels) device.open_arena(entries);
  }
  ArenaScope(const ArenaScope&) = delete;
  ArenaScope& operator=(const ArenaScope&) = delete;
  ~ArenaScope() noexcept(false) {
    if (device_.traits().team_kernels)
      device_.close_arena(std::uncaught_exceptions() == exceptions_);
  }

 private:
  Device<T>& device_;
  int exceptions_ = std::uncaught_exceptions();
};

/// Overrides for the traits, with which tests reach every tiling and the team kernels on the host.
struct Tuning {
  bool team_kernels = false;
  int team_size = 0;
  Index tile_bytes = 0;
  Index slab_bytes = 0;
};

/// Defined for float, double and each enabled backend among Serial, OpenMP, Threads, Cuda and HIP.
template <class T, class ExecutionSpace>
DeviceHandle<T> make_device(const ExecutionSpace& exec, const Tuning& tuning = {});

/// Its results do not depend on the number of helpers.
template <class T>
DeviceHandle<T> make_cpu_device(const host::Workers& helpers = {}, const Tuning& tuning = {});

template <class T, class ExecutionSpace>
DeviceHandle<T> device_on(const ExecutionSpace& exec, const Tuning& tuning = {}) {
  if constexpr (std::is_same_v<ExecutionSpace, CallingThread>) {
    return make_cpu_device<T>({}, tuning);
  } else {
    return make_device<T>(exec, tuning);
  }
}

/// Makes devices of either scalar on one instance.
struct Devices {
  std::function<DeviceHandle<float>(const Tuning&)> for_float;
  std::function<DeviceHandle<double>(const Tuning&)> for_double;

  template <class T>
  DeviceHandle<T> of() const {
    if constexpr (std::is_same_v<T, float>) {
      return for_float({});
    } else {
      return for_double({});
    }
  }
};

template <class ExecutionSpace>
Devices devices_of(const ExecutionSpace& exec) {
  return {[exec](const Tuning& tuning) { return device_on<float>(exec, tuning); },
          [exec](const Tuning& tuning) { return device_on<double>(exec, tuning); }};
}

/// On the default instance of the default execution space.
template <class T>
DeviceHandle<T> make_default_device(const Tuning& tuning = {});

/// The buffers that `algorithm` takes from a device with these traits, found without running a
/// kernel. The algorithm is run on what looks like data of full rank, and again of rank one.
template <class T>
std::vector<BufferShape> dry_run(const DeviceTraits& traits,
                                 const std::function<void(Device<T>&)>& algorithm);

}  // namespace pintuck::detail
