#include "pintuck/formats/sink.hpp"

#include <filesystem>

#include "pintuck/core/error.hpp"
#include "pintuck/formats/hdf5/hdf5.hpp"
#include "pintuck/formats/npy.hpp"
#include "pintuck/kernels/host_block.hpp"

namespace pintuck::detail {
namespace {

class BinarySink final : public Sink {
 public:
  BinarySink(const OutputFile& output, const std::string& header, bool as_float,
             const Extents& shape, const Modes& layout)
      : file_(output.temporary(), File::writing, output.path()),
        start_(count(header)),
        as_float_(as_float),
        shape_(shape),
        layout_(layout) {
    file_.append(header);
  }

  void write(const Box& box, double* values) override {
    for_each_run(box, shape_, layout_, [&](Index first, Index n, Index at) {
      if (!as_float_) return file_.write(start_ + 8 * first, values + at, 8 * n);
      constexpr Index piece = Index{1} << 16;
      for (Index done = 0; done < n; done += piece) {
        narrow_.assign(values + at + done, values + at + std::min(done + piece, n));
        file_.write(start_ + 4 * (first + done), narrow_.data(), Index{4} * count(narrow_));
      }
    });
  }
  void close() override {}

 private:
  File file_;
  Index start_;
  bool as_float_;
  Extents shape_;
  Modes layout_;
  std::vector<float> narrow_;
};

class Hdf5Sink final : public Sink {
 public:
  Hdf5Sink(const OutputFile& output, const Selection& selection, const ArrayDescription& array)
      : path_(output.path()), kept_(kept_modes(selection)) {
    hdf5::on_file("write", path_, [&] {
      file_ = hdf5::create_file(output.temporary());
      dataset_ = hdf5::create_dataset(file_, array_name(array.variable),
                                      array.float32_values ? H5T_IEEE_F32LE : H5T_IEEE_F64LE,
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
  if (format == SinkFormat::netcdf) return make_netcdf_sink(output, selection, array);
  if (format == SinkFormat::hdf5) return std::make_unique<Hdf5Sink>(output, selection, array);
  const Extents shape = select(lengths_of(selection), kept_modes(selection));
  return std::make_unique<BinarySink>(
      output, format == SinkFormat::npy ? npy_header(shape, array.float32_values) : "",
      array.float32_values, lengths_of(selection), layout);
}

}  // namespace pintuck::detail
