// Streams, chunks, series and archives.

#include "binding.hpp"
#include "pintuck/chunks.hpp"

namespace pintuck::python {
namespace {

using Buffer = nb::ndarray<const std::uint8_t, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
using WritableBuffer = nb::ndarray<std::uint8_t, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

const std::byte* bytes_of(const Buffer& buffer) {
  return reinterpret_cast<const std::byte*>(buffer.data());
}

/// Of an input, by NumPy's name.
ValueType type_named(const std::string& name) {
  return ValueType::of(decltype(ValueType::stored)::parse(name));
}

nb::bytes encode_array(const Array& x, const std::string& text, const ValueType& type) {
  const Coding coding = parse_coding(text);
  std::vector<std::byte> stream;
  with_tensor(x, [&](const auto& tensor) {
    run_coder(x.size(), [&](const auto& exec) {
      stream = Encoder(exec, tensor, coding.target, coding.options, type)(tensor);
    });
  });
  return nb::bytes(stream.data(), stream.size());
}

void decode_into(const Buffer& stream, const Writable& out) {
  with_tensor(out, [&](const auto& tensor) {
    run_coder(out.size(),
              [&](const auto& exec) { decode(exec, bytes_of(stream), stream.size(), tensor); });
  });
}

/// `type` is as NumPy writes it, such as "<f4". Without a shape, the filter fills it in.
std::vector<unsigned> chunk_parameters(const std::string& text, const std::vector<double>& fills,
                                       const Extents& shape, const std::string& type,
                                       bool loses_nothing) {
  const Coding coding = parse_coding(text);
  ChunkFormat format{coding.target, shape};
  format.set_value_type(type_named(type));
  format.fills = fills;
  format.loses_nothing = loses_nothing;
  format.options = coding.options;
  return format.parameters();
}

ChunkFormat format_for(const std::vector<unsigned>& parameters, std::size_t bytes) {
  ChunkFormat format = ChunkFormat::of(parameters.data(), parameters.size());
  if (format.bytes() != bytes)
    throw InvalidArgument("the chunk does not have the size that its parameters say");
  return format;
}

nb::bytes encode_a_chunk(const Buffer& values, const std::vector<unsigned>& parameters) {
  const ChunkFormat format = format_for(parameters, values.size());
  std::vector<std::byte> coded;
  run_coder(values.size() / format.width(),
            [&](const auto& exec) { coded = encode_chunk(exec, format, values.data()); });
  return nb::bytes(coded.data(), coded.size());
}

void decode_a_chunk(const Buffer& coded, const std::vector<unsigned>& parameters,
                    const WritableBuffer& out) {
  const ChunkFormat format = format_for(parameters, out.size());
  run_coder(out.size() / format.width(), [&](const auto& exec) {
    decode_chunk(exec, format, bytes_of(coded), coded.size(), out.data());
  });
}

/// Its memory and its files are used, and given back, where it was opened: on the thread that
/// shares the work out, or `alone` on that of each caller, of whom there is one at a time.
class OpenArchive {
 public:
  OpenArchive(const std::string& path, bool alone) : alone_(alone) {
    on_its_thread([&](const auto& exec) {
      archive_ = std::make_unique<Archive>(Archive::open(Context(exec), path));
    });
  }
  OpenArchive(const OpenArchive&) = delete;
  OpenArchive& operator=(const OpenArchive&) = delete;
  ~OpenArchive() {
    const nb::gil_scoped_release others_may_run;
    if (!alone_) runtime::run([&](const auto& /*exec*/) { archive_.reset(); });
  }

  const Description& description() const { return archive_->description(); }
  void read(const Writable& out, const Extents& offsets) const {
    with_tensor(out, [&](const auto& tensor) {
      on_its_thread([&](const auto& exec) { archive_->read(exec, tensor, offsets); });
    });
  }
  nb::bytes coordinate(const std::string& name) const {
    std::vector<std::byte> values;
    on_its_thread([&](const auto& /*exec*/) { values = archive_->coordinate(name); });
    return nb::bytes(values.data(), values.size());
  }

 private:
  template <class Work>
  void on_its_thread(const Work& work) const {
    if (!alone_) return run(work);
    const nb::gil_scoped_release others_may_run;
    runtime::run_here(work);
  }

  bool alone_;
  std::unique_ptr<Archive> archive_;
};

template <class Member>
auto described(Member member) {
  return [member](const OpenArchive& archive) { return archive.description().*member; };
}

void add_files(nb::module_& m) {
  nb::class_<OpenArchive>(m, "Archive")
      .def(nb::init<const std::string&, bool>())
      .def_prop_ro("shape", described(&Description::shape))
      .def_prop_ro("fingerprint", described(&Description::fingerprint))
      .def_prop_ro("dimensions", described(&Description::dimensions))
      .def_prop_ro("report", described(&Description::report))
      .def_prop_ro("format", described(&Description::format))
      .def_prop_ro("block", described(&Description::block))
      .def_prop_ro("missing", described(&Description::missing))
      .def_prop_ro("value_type",
                   [](const OpenArchive& archive) {
                     const Description& own = archive.description();
                     return ValueType(own.value_type).in_reals(own.float32);
                   })
      .def_prop_ro("metadata", described(&Description::metadata))
      .def("coordinate", &OpenArchive::coordinate)
      .def("read", &OpenArchive::read, nb::arg("out").noconvert(), nb::arg("offsets"));
  nb::class_<Series>(m, "Series")
      .def("__init__",
           [](Series* series, const std::string& path, const std::string& text) {
             const Coding coding = parse_coding(text);
             new (series) Series(path, coding.target, coding.options);
           })
      .def(
          "append",
          [](Series& series, const Array& x, const ValueType& type, std::optional<double> time) {
            with_tensor(x, [&](const auto& tensor) {
              run_coder(x.size(),
                        [&](const auto& exec) { series.append(exec, tensor, time, type); });
            });
          },
          nb::arg("x"), nb::arg("type"), nb::arg("time").none())
      .def("value_type", [](const Series& series) { return ValueType(series.value_type()); })
      .def("flush", &Series::flush, nb::call_guard<nb::gil_scoped_release>())
      .def("cut_back", &Series::cut_back)
      .def("time", &Series::time)
      .def("steps", &Series::steps);
}

}  // namespace

void add_coding(nb::module_& m) {
  nb::class_<ValueType>(m, "ValueType")
      .def_static("of", type_named)
      .def("keep", &ValueType::keep)
      .def_ro("in_floats", &ValueType::in_floats)
      .def_ro("in_halves", &ValueType::in_halves)
      .def_prop_ro("in_pairs", &ValueType::in_pairs)
      .def_prop_ro("is_whole", &ValueType::is_whole)
      .def_prop_ro("name",
                   [](const ValueType& type) { return type.as_it_comes_back().stored.name(); });
  add_files(m);
  m.attr("FILTER_ID") = hdf5_filter_id;
  nb::list keywords;
  for (const TargetKind& kind : target_kinds) keywords.append(kind.keyword);
  m.attr("TARGETS") = keywords;
  m.def("encode", encode_array);
  m.def("decode", decode_into, nb::arg("stream"), nb::arg("out").noconvert());
  m.def("inspect", [](const Buffer& stream) {
    const StreamInfo info = inspect(bytes_of(stream), stream.size());
    return std::tuple(info.shape, ValueType(info.value_type).in_reals(info.float32), info.missing);
  });
  m.def("chunk_parameters", chunk_parameters);
  m.def("chunk_shape_and_type", [](const std::vector<unsigned>& words) {
    const ChunkFormat format = ChunkFormat::of(words.data(), words.size());
    return std::pair(format.shape,
                     (format.big_endian ? ">" : "<") +
                         (format.value_type().stored.kind + std::to_string(format.width())));
  });
  m.def("encode_chunk", encode_a_chunk);
  m.def("decode_chunk", decode_a_chunk);
  m.def("is_an_archive", is_an_archive);
}

}  // namespace pintuck::python
