#include <algorithm>
#include <utility>

#include "pintuck/linalg/gram.hpp"

namespace pintuck::detail {
namespace {

// Every norm is 1 and every small matrix is the identity. An algorithm then finds that its first
// attempt succeeded, and allocates what it allocates on ordinary data.
template <class T>
class CountingDevice final : public Device<T> {
  using typename Device<T>::Buffer;
  using Matrices = std::vector<Tensor<T>>;

 public:
  using Device<T>::Device;

  void pretend_rank_one() { rank_one_ = true; }

  void fence() override {}
  void push_region(const char* /*label*/) override {}
  void pop_region() override {}
  void host_jobs(const char* /*label*/, int jobs, const std::function<void(int)>& job) override {
    for (int i = 0; i < jobs; ++i) job(i);
  }
  void upload(const T* /*from*/, const Tensor<T>& /*to*/) override {}
  void start_download(const Tensor<T>& from, T* to) override {
    std::fill_n(to, from.size(), T{0});
    const Index diagonal = rank_one_ ? 1 : std::min(from.rows(), from.size() / from.rows());
    for (Index i = 0; i < diagonal; ++i) to[i * (from.rows() + 1)] = 1;
  }
  void fill(const Tensor<T>& /*x*/, T /*value*/) override {}
  void combine(Combine /*how*/, T /*alpha*/, const Tensor<T>& /*x*/,
               const Tensor<T>& /*y*/) override {}
  std::vector<double> squared_norms(const Matrices& tensors) override {
    return std::vector<double>(tensors.size(), 1);
  }
  Comparison compare(const Tensor<T>& /*x*/, const Tensor<T>& /*y*/, double /*scale*/) override {
    return {1};
  }
  Scan scan(const Tensor<T>& /*x*/, const Extents& /*position_strides*/, NanIs /*nan*/) override {
    return {1};
  }
  void copy_fibers(const FiberCopy<T>& copy) override {
    if (this->traits().team_kernels) this->room_for_starts(copy);
  }
  void gaussian(const Tensor<T>& /*x*/, RandomStream /*stream*/, Index /*first*/,
                const Extents& /*counter_strides*/) override {
    has_random_columns_ = rank_one_;
  }
  // The passes of one projection must add up to no more than the norm of its result.
  double run_stage(const Stage<T>& stage) override { return stage.want_norm ? 1e-9 : 0; }
  void run(const CodingKernel<T>& /*kernel*/) override {}
  void multiply(const std::vector<Product<T>>& /*products*/) override {}
  double add_gram(const Tensor<T>& x, const Modes& modes, bool in_double,
                  HostMatrix& upper) override {
    if (this->traits().team_kernels) return add_gram_by_products(*this, x, modes, in_double, upper);
    for (Index i = 0; i < (rank_one_ ? 1 : upper.rows); ++i) upper(i, i) += 1;
    return 1;
  }
  HostMatrix accurate_gram(const Tensor<T>& a) override {
    // A basis needs a last polish, and more than that if random columns have completed it.
    HostMatrix gram = HostMatrix::identity(a.columns());
    gram(0, 0) +=
        std::exchange(has_random_columns_, false) ? 0.5 : 8 * std::numeric_limits<T>::epsilon();
    return gram;
  }
  void orthonormalize(const Matrices& matrices) override {
    this->allocate("pintuck::qr_work", {qr_work_entries(matrices)});
  }
  void triangularize(const Matrices& matrices) override { orthonormalize(matrices); }
  Tensor<T> fix_signs(const Tensor<T>& matrix) override {
    return this->allocate("pintuck::signs", {matrix.columns()});
  }

 private:
  Buffer new_buffer(const char* /*label*/, Index /*rows*/, Index /*columns*/) override {
    // Offsets are added to this address, but it is never read.
    const auto placeholder = std::make_shared<T>();
    return {placeholder, DevicePointer<T>(placeholder.get())};
  }
  bool shared_outside(const Buffer& /*buffer*/) const override { return false; }

  bool rank_one_ = false;
  bool has_random_columns_ = false;
};

}  // namespace

template <class T>
std::vector<BufferShape> dry_run(const DeviceTraits& traits,
                                 const std::function<void(Device<T>&)>& algorithm) {
  CountingDevice<T> device(traits);
  device.keep_buffers();
  algorithm(device);
  device.pretend_rank_one();
  algorithm(device);
  return device.buffer_shapes();
}

#define PINTUCK_INSTANTIATE(T)                                   \
  template std::vector<BufferShape> dry_run(const DeviceTraits&, \
                                            const std::function<void(Device<T>&)>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
