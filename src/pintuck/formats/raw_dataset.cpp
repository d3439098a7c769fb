#include <algorithm>

#include "pintuck/core/error.hpp"
#include "pintuck/core/file.hpp"
#include "pintuck/formats/dataset.hpp"
#include "pintuck/kernels/host_block.hpp"

namespace pintuck::detail {
namespace {

class RawDataset final : public Dataset {
 public:
  RawDataset(const std::string& path, const RawFormat& format)
      : file_(path, File::reading), offset_(format.offset) {
    const Index available = std::max<Index>(file_.size() - offset_, 0);
    const Index entries = saturating_product(format.shape);
    info_.type = format.type.value_or(
        ScalarType{'f', available % 4 == 0 && available / 4 == entries ? 4 : 8});
    info_.stored_bytes = saturating_product({entries, info_.type.bytes});
    if (info_.stored_bytes != available) {
      const bool countable = info_.stored_bytes < std::numeric_limits<Index>::max();
      fail("'", path, "' holds ", available, " bytes of data, but ", shape_text(format.shape),
           " values of ", info_.type.name(), " take ",
           countable ? text(info_.stored_bytes) : "more than 2^63", " bytes");
    }
    const int order = count(format.shape);
    info_.shape = format.shape;
    info_.layout = format.first_index_fastest ? all_modes(order) : last_fastest(order);
    info_.fits_float = info_.type.is_narrow_float();
  }

  void read(const Box& box, double* out) override {
    for_each_run(box, info_.shape, info_.layout,
                 [&](Index first, Index n, Index at) { read_run(first, n, out + at); });
  }

  void read_floats(const Box& box, float* out) override {
    if (info_.type.bytes != 4 || info_.type.swapped) return Dataset::read_floats(box, out);
    for_each_run(box, info_.shape, info_.layout, [&](Index first, Index n, Index at) {
      file_.read(offset_ + 4 * first, 4 * n, out + at);
    });
  }

  std::shared_ptr<void> map(int bytes) override {
    const ScalarType& type = info_.type;
    const std::shared_ptr<void> whole =
        type.kind == 'f' && type.bytes == bytes && !type.swapped && offset_ % bytes == 0
            ? file_.map()
            : nullptr;
    return whole ? std::shared_ptr<void>(whole, static_cast<char*>(whole.get()) + offset_)
                 : nullptr;
  }

 private:
  void read_run(Index first, Index n, double* out) {
    const ScalarType& type = info_.type;
    if (type.kind == 'f' && type.bytes == 8 && !type.swapped)
      return file_.read(offset_ + 8 * first, 8 * n, out);
    constexpr Index piece = Index{1} << 15;
    bytes_.resize(piece * type.bytes);
    for (Index done = 0; done < n; done += piece) {
      const Index length = std::min(piece, n - done);
      file_.read(offset_ + (first + done) * type.bytes, length * type.bytes, bytes_.data());
      type.to_double(bytes_.data(), length, out + done);
    }
  }

  File file_;
  Index offset_;
  std::vector<char> bytes_;
};

}  // namespace

DatasetHandle open_raw(const std::string& path, const RawFormat& format) {
  return std::make_unique<RawDataset>(path, format);
}

}  // namespace pintuck::detail
