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

  void pretend_rank_one() {
    rank_one_ = true;
    if (twin_) twin_->pretend_rank_one();
  }

  void fence() override {}
  void push_region(const char* /*label*/) override {}
  void pop_region() override {}
  void upload(const T* /*from*/, const Tensor<T>& /*to*/) override {}
  void start_download(const Tensor<T>& from, T* to) override {
    std::fill_n(to, from.size(), T{0});
    const Index diagonal = rank_one_ ? 1 : std::min(from.rows(), from.size() / from.rows());
    for (Index i = 0; i < diagonal; ++i) to[i * (from.rows() + 1)] = 1;
  }
  void fill(const Tensor<T>& /*x*/, T /*value*/) override {}
  void combine(Combine /*how*/, T /*alpha*/, const Tensor<T>& /*x*/,
               const Tensor<T>& /*y*/) override {}
  void convert(const Tensor<OtherScalar<T>>& /*from*/, const Tensor<T>& /*to*/) override {}
  void add_squared_norms(const Tensor<T>& /*x*/, Index tensors, Index /*step*/,
                         const PendingSums& sums) override {
    for (Index i = 0; i < tensors; ++i) sums[i].add(1);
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
  void run_stage(const Stage<T>& stage, const PendingSums& norm) override {
    if (stage.want_norm) norm[0].add(1e-9);
  }
  void run(const CodingKernel<T>& /*kernel*/) override {}
  void multiply(const std::vector<Product<T>>& /*products*/) override {}
  double add_gram(const Tensor<T>& x, const Modes& modes, bool /*in_double*/,
                  HostMatrix& upper) override {
    if (this->traits().team_kernels) return add_gram_by_products(*this, x, modes, upper);
    for (Index i = 0; i < (rank_one_ ? 1 : upper.rows); ++i) upper(i, i) += 1;
    return 1;
  }
  HostMatrix accurate_gram(const Tensor<T>& a) override {
    if (this->traits().team_kernels) accurate_gram_by_products(*this, a);
    // A basis needs a last polish, and more than that if random columns have completed it.
    HostMatrix gram = HostMatrix::identity(a.columns());
    gram(0, 0) +=
        std::exchange(has_random_columns_, false) ? 0.5 : 8 * std::numeric_limits<T>::epsilon();
    return gram;
  }
  void orthonormalize(const Matrices& matrices) override {
    this->allocate("pintuck::qr_work", {qr_work_entries(matrices)});
  }
  void solve_eigenproblem(const Tensor<double>& matrix, const Tensor<double>& /*values*/) override {
    // About what cuSOLVER asks for.
    this->in_double().allocate("pintuck::eigensolver", {4 * matrix.size() + (1 << 18)});
  }
  void triangularize(const Matrices& /*matrices*/) override {}
  Tensor<T> fix_signs(const Tensor<T>& matrix) override {
    return this->allocate("pintuck::signs", {matrix.columns()});
  }

 private:
  DeviceHandle<double> new_double_device() override {
    twin_ = std::make_shared<CountingDevice<double>>(this->traits());
    if (rank_one_) twin_->pretend_rank_one();
    return twin_;
  }
  Buffer new_buffer(const char* /*label*/, Index /*rows*/, Index /*columns*/) override {
    // Offsets are added to this address, but it is never read.
    const auto placeholder = std::make_shared<T>();
    return {placeholder, DevicePointer<T>(placeholder.get())};
  }
  bool shared_outside(const Buffer& /*buffer*/) const override { return false; }

  std::shared_ptr<CountingDevice<double>> twin_;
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
