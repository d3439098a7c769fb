#include "pintuck/formats/sink.hpp"

#include <filesystem>

#include "pintuck/core/error.hpp"
#include "pintuck/formats/hdf5/hdf5.hpp"
#include "pintuck/formats/npy.hpp"
#include "pintuck/kernels/host_block.hpp"
#include "pintuck/source/shared_file.hpp"

namespace pintuck::detail {
namespace {

class BinarySink final : public Sink {
 public:
  BinarySink(const std::string& temporary, const std::string& path, Peers& peers,
             const Selection& selection, const ArrayDescription& array, const Modes& layout)
      : file_(temporary, File::sharing, path),
        shared_(file_, peers),
        type_(written_type(array)),
        in_halves_(array.type.in_halves),
        shape_(lengths_of(selection)),
        layout_(layout) {
    Extents shown = select(shape_, kept_modes(selection));
    if (array.type.in_pairs()) {
      if (shape_.back() != 2 || selection.back().step != 1 || layout[0] != count(shape_) - 1)
        reject(
            "the last mode holds the two parts of each value, so it cannot be sliced or reordered");
      shown.pop_back();
    }
    const std::string header = sink_format(path) == SinkFormat::npy ? npy_header(shown, type_) : "";
    start_ = count(header);
    if (peers.rank() == 0) shared_.write(0, header.data(), start_);
  }

  void write(const Box& box, double* values) override {
    constexpr Index piece = Index{1} << 16;
    const Index width = type_.kind == 'c' || in_halves_ ? type_.bytes / 2 : type_.bytes;
    for_each_run(box, shape_, layout_, [&](Index first, Index n, Index at) {
      if (width == 8 && type_.kind != 'i' && type_.kind != 'u')
        return shared_.write(start_ + 8 * first, values + at, 8 * n);
      for (Index done = 0; done < n; done += piece) {
        const Index length = std::min(piece, n - done);
        bytes_.resize(length * width);
        if (in_halves_) {
          join_halves(values + at + done, first + done, length);
        } else {
          type_.from_double(values + at + done, length, bytes_.data());
        }
        shared_.write(start_ + width * (first + done), bytes_.data(), length * width);
      }
    });
  }
  void hand_over() override { shared_.hand_over(); }
  void close() override { shared_.finish(); }

 private:
  void join_halves(const double* halves, Index first, Index n) {
    if (first % 2 != 0 || n % 2 != 0) fail("the halves of an integer lie in different blocks");
    for (Index i = 0; i < n; i += 2) {
      const auto whole = static_cast<std::uint64_t>(std::llrint(halves[i])) << 32 |
                         static_cast<std::uint32_t>(std::llrint(halves[i + 1]));
      std::memcpy(&bytes_[4 * i], &whole, sizeof whole);
    }
  }

  File file_;
  SharedFile shared_;
  ScalarType type_;
  bool in_halves_;
  Extents shape_;
  Modes layout_;
  Index start_ = 0;
  std::vector<char> bytes_;
};

hid_t stored_type(const ScalarType& type) {
  if (type.kind == 'f') return type.bytes == 4 ? H5T_IEEE_F32LE : H5T_IEEE_F64LE;
  const std::array<hid_t, 4> types =
      type.kind == 'i' ? std::array{H5T_STD_I8LE, H5T_STD_I16LE, H5T_STD_I32LE, H5T_STD_I64LE}
                       : std::array{H5T_STD_U8LE, H5T_STD_U16LE, H5T_STD_U32LE, H5T_STD_U64LE};
  return types.at(std::ilogb(type.bytes));
}

class Hdf5Sink final : public Sink {
 public:
  Hdf5Sink(const OutputFile& output, const Selection& selection, const ArrayDescription& array)
      : path_(output.path()), kept_(kept_modes(selection)) {
    hdf5::on_file("write", path_, [&] {
      file_ = hdf5::create_file(output.temporary());
      dataset_ =
          hdf5::create_dataset(file_, array_name(array.variable), stored_type(written_type(array)),
                               select(lengths_of(selection), kept_), {});
    });
  }

  void write(const Box& box, double* values) override {
    hdf5::on_file("write", path_,
                  [&] { hdf5::write_box(dataset_, box.select(kept_), H5T_NATIVE_DOUBLE, values); });
  }
  void close() override {
    hdf5::on_file("write", path_, [&] {
      dataset_.close();
      file_.close();
    });
  }

 private:
  std::string path_;
  Modes kept_;
  hdf5::Handle file_;
  hdf5::Handle dataset_;
};

}  // namespace

SinkFormat sink_format(const std::string& path) {
  const std::string extension = lowercase(std::filesystem::path(path).extension());
  if (extension == ".npy") return SinkFormat::npy;
  if (extension == ".raw" || extension == ".bin" || extension == ".mpi") return SinkFormat::raw;
  if (extension == ".h5" || extension == ".hdf5") return SinkFormat::hdf5;
  if (extension == ".nc" || extension == ".nc4" || extension == ".cdf") return SinkFormat::netcdf;
  reject("cannot tell the format of '", path, "'; let it end in .npy, .nc, .h5 or .raw");
}

std::string array_name(const std::string& variable) {
  const std::string name = split(variable, '/').back();
  return name.empty() || name == "." ? "data" : name;
}

std::unique_ptr<Sink> make_sink(const OutputFile& output, const Selection& selection,
                                const ArrayDescription& array, const Modes& layout) {
  const SinkFormat format = sink_format(output.path());
  if (format == SinkFormat::npy || format == SinkFormat::raw)
    return make_binary_sink(output.temporary(), output.path(), Peers::alone(), selection, array,
                            layout);
  if (array.type.in_pairs())
    reject("values of type ", written_type(array).name(), " can only be written to .npy or .raw");
  if (format == SinkFormat::netcdf) return make_netcdf_sink(output, selection, array);
  return std::make_unique<Hdf5Sink>(output, selection, array);
}

std::unique_ptr<Sink> make_binary_sink(const std::string& temporary, const std::string& path,
                                       Peers& peers, const Selection& selection,
                                       const ArrayDescription& array, const Modes& layout) {
  return std::make_unique<BinarySink>(temporary, path, peers, selection, array, layout);
}

ScalarType written_type(const ArrayDescription& array) {
  return array.missing > 0 && array.type.is_whole() ? ScalarType{}
                                                    : array.type.as_it_comes_back().stored;
}

}  // namespace pintuck::detail
