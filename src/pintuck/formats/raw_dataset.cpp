#include <algorithm>
#include <array>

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
    const Index entries = saturating_product(format.shape);
    const Index available = format.is_bare ? without_record_markers(format, entries)
                                           : std::max<Index>(file_.size() - offset_, 0);
    info_.type = ValueType::of(format.type.value_or(
        ScalarType{'f', available % 4 == 0 && available / 4 == entries ? 4 : 8}));
    info_.stored_bytes = saturating_product({entries, info_.type.stored.bytes});
    if (format.is_bare && offset_ > 0 && info_.stored_bytes < available &&
        is_padding(offset_ + info_.stored_bytes)) {
      info_.notes.push_back(text("the ", available - info_.stored_bytes,
                                 " bytes after the values are taken for padding, and left out"));
    } else if (info_.stored_bytes != available) {
      const bool countable = info_.stored_bytes < std::numeric_limits<Index>::max();
      fail("'", path, "' holds ", available, " bytes of data, but ", shape_text(format.shape),
           " values of ", info_.type.stored.name(), " take ",
           countable ? text(info_.stored_bytes) : "more than 2^63", " bytes");
    }
    const int order = count(format.shape);
    info_.shape = format.shape;
    info_.layout = format.first_index_fastest ? all_modes(order) : last_fastest(order);
    if (info_.type.is_complex()) {
      info_.shape.push_back(2);
      info_.layout.insert(info_.layout.begin(), order);
    }
    info_.reads_concurrently = true;
    if (format.is_bare) note_the_other_byte_order();
  }

  void read(const Box& box, double* out) override {
    for_each_run(box, info_.shape, info_.layout,
                 [&](Index first, Index n, Index at) { read_run(first, n, out + at); });
  }

  void read_floats(const Box& box, float* out) override {
    if (info_.type.width() != 4 || info_.type.stored.swapped) return Dataset::read_floats(box, out);
    for_each_run(box, info_.shape, info_.layout, [&](Index first, Index n, Index at) {
      file_.read(offset_ + 4 * first, 4 * n, out + at);
    });
  }

  bool read_halves(const Box& box, double* out) override {
    for_each_run(box, info_.shape, info_.layout, [&](Index first, Index n, Index at) {
      std::vector<std::uint64_t> words(n);
      file_.read(offset_ + 8 * first, 8 * n, words.data());
      for (Index i = 0; i < n; ++i)
        split_in_halves(info_.type.stored.swapped ? __builtin_bswap64(words[i]) : words[i],
                        info_.type.stored.kind == 'i', out + 2 * (at + i));
    });
    return true;
  }

  std::shared_ptr<void> map(int bytes) override {
    const ScalarType type = info_.type.stored.part();
    const std::shared_ptr<void> whole =
        type.kind == 'f' && type.bytes == bytes && !type.swapped && offset_ % bytes == 0
            ? file_.map()
            : nullptr;
    return whole ? std::shared_ptr<void>(whole, static_cast<char*>(whole.get()) + offset_)
                 : nullptr;
  }

 private:
  /// Zeros or blanks up to the end of a record, which a FITS extension may follow. Anything else
  /// would mean that the shape or the type is wrong.
  bool is_padding(Index from) const {
    constexpr Index longest_record = Index{1} << 16;
    const std::string rest = file_.read_text(from, longest_record);
    const std::size_t end = rest.find_first_not_of(std::string(" \0", 2));
    return end == std::string::npos ? count(rest) < longest_record
                                    : rest.compare(end, 9, "XTENSION=") == 0;
  }

  /// Fortran writes a record's length before and after it. Returns the bytes of the data.
  Index without_record_markers(const RawFormat& format, Index entries) {
    for (const int width : {4, 8}) {
      const Index record = file_.size() - Index{2} * width;
      const Index each = format.type ? format.type->bytes : record == 4 * entries ? 4 : 8;
      if (record != saturating_product({entries, each})) continue;
      const std::string before = file_.read_text(0, width);
      for (const bool swapped : {false, true}) {
        double length = 0;
        ScalarType{'u', width, swapped}.to_double(before.data(), 1, &length);
        if (length != static_cast<double>(record) ||
            before != file_.read_text(width + record, width))
          continue;
        offset_ = width;
        markers_are_swapped_ = swapped;
        info_.notes.push_back(text("this is a record of a Fortran unformatted file, so its two ",
                                   width, "-byte markers are skipped",
                                   format.first_index_fastest || format.shape.size() == 1
                                       ? ""
                                       : "; if the shape is Fortran's, give --order F"));
        return record;
      }
    }
    return std::max<Index>(file_.size() - offset_, 0);
  }

  /// Neighbours in a field are of like size, and those read in the wrong order are of any.
  void note_the_other_byte_order() {
    ScalarType type = info_.type.stored.part();
    if (markers_are_swapped_ && !type.swapped && type.bytes > 1) {
      info_.type.stored.swapped = true;
      info_.notes.emplace_back(
          "its markers are in the other byte order, so its values are read in that too");
    }
    if (type.kind != 'f' || type.bytes < 4 || markers_are_swapped_) return;
    constexpr Index runs = 32;
    const Index entries = product(info_.shape);
    const Index n = std::min<Index>(entries, 64);
    std::array<double, 2> oddness{};
    std::vector<double> values(n);
    for (Index run = 0; run < runs; ++run) {
      const std::string bytes =
          file_.read_text(offset_ + (entries - n) / runs * run * type.bytes, n * type.bytes);
      for (double& sum : oddness) {
        type.to_double(bytes.data(), n, values.data());
        type.swapped = !type.swapped;
        for (const double x : values) {
          constexpr int usual_exponent = 60;
          sum += std::isfinite(x) && x != 0 && std::abs(std::ilogb(x)) > usual_exponent ? 1 : 0;
        }
      }
    }
    if (oddness[0] <= 8 * oddness[1] + static_cast<double>(runs * n) / 50) return;
    info_.notes.push_back(
        text("many values are extremely small or large, and would not be in the other byte order; "
             "try --dtype '",
             type.swapped == is_little_endian() ? '<' : '>', info_.type.stored.kind,
             info_.type.stored.bytes, "'"));
  }

  void read_run(Index first, Index n, double* out) {
    const ScalarType type = info_.type.stored.part();
    if (type.kind == 'f' && type.bytes == 8 && !type.swapped)
      return file_.read(offset_ + 8 * first, 8 * n, out);
    constexpr Index piece = Index{1} << 15;
    std::vector<char> bytes(std::min(piece, n) * type.bytes);
    for (Index done = 0; done < n; done += piece) {
      const Index length = std::min(piece, n - done);
      file_.read(offset_ + (first + done) * type.bytes, length * type.bytes, bytes.data());
      type.to_double(bytes.data(), length, out + done);
    }
  }

  File file_;
  Index offset_;
  bool markers_are_swapped_ = false;
};

}  // namespace

DatasetHandle open_raw(const std::string& path, const RawFormat& format) {
  return std::make_unique<RawDataset>(path, format);
}

}  // namespace pintuck::detail
