// An operator for ADIOS2 2.12 and later, as a plugin. It links no ADIOS2. docs/adios2.md has its
// use.

#include <adios2/plugin/PluginOperatorInterface.h>

#include "pintuck/chunks.hpp"
#include "runtime/runtime.hpp"

namespace pintuck {
namespace {

using adios2::DataType;

/// A block's first byte. What the plan refuses, such as Inf, goes through the filter's chunks.
enum Form : char { empty, stream, chunk };

struct Type {
  DataType type;
  const char* name;  ///< for the plan
  int width;         ///< of a number, or of a part of a complex one
  char kind;
};

constexpr std::array<Type, 12> types{{{DataType::Float, "", 4, 'f'},
                                      {DataType::Double, "", 8, 'f'},
                                      {DataType::FloatComplex, "complex64", 4, 'c'},
                                      {DataType::DoubleComplex, "complex128", 8, 'c'},
                                      {DataType::Int8, "", 1, 'i'},
                                      {DataType::Int16, "", 2, 'i'},
                                      {DataType::Int32, "", 4, 'i'},
                                      {DataType::Int64, "", 8, 'i'},
                                      {DataType::UInt8, "", 1, 'u'},
                                      {DataType::UInt16, "", 2, 'u'},
                                      {DataType::UInt32, "", 4, 'u'},
                                      {DataType::UInt64, "", 8, 'u'}}};

const Type* find_type(DataType type) {
  const auto* found =
      std::find_if(types.begin(), types.end(), [&](const Type& one) { return one.type == type; });
  return found == types.end() ? nullptr : found;
}

Index entries_in(const Extents& shape) {
  return std::accumulate(shape.begin(), shape.end(), Index{1}, std::multiplies<>());
}

/// Calls work(execution space, tensor) where the memory lies. The last index is fastest.
template <class T, class Work>
void with_block(const char* data, const Extents& shape, const Work& work) {
  Extents strides(shape.size(), 1);
  for (std::size_t k = shape.size() - 1; k > 0; --k) strides[k - 1] = strides[k] * shape[k];
  T* const values = reinterpret_cast<T*>(const_cast<char*>(data));
#ifdef KOKKOS_ENABLE_CUDA
  cudaPointerAttributes memory{};
  if (cudaPointerGetAttributes(&memory, data) == cudaSuccess &&
      memory.type == cudaMemoryTypeDevice) {
    return runtime::run([&](const auto& /*host*/) {
      work(Kokkos::Cuda(), TensorRef<T, Kokkos::CudaSpace>(values, shape, strides));
    });
  }
  cudaGetLastError();
  // Starting Kokkos would need a GPU.
  runtime::run_here([&](const auto& exec) { work(exec, TensorRef<T>(values, shape, strides)); });
#else
  runtime::run_coder(entries_in(shape),
                     [&](const auto& exec) { work(exec, TensorRef<T>(values, shape, strides)); });
#endif
}

template <class Work>
void with_reals(const char* data, const Extents& shape, bool float32, const Work& work) {
  float32 ? with_block<float>(data, shape, work) : with_block<double>(data, shape, work);
}

class Operator final : public adios2::plugin::PluginOperatorInterface {
 public:
  /// ADIOS2 does not survive an error in the middle of a step, so bad parameters stop the program
  /// here, before anything is written. A reader has none.
  explicit Operator(const adios2::Params& parameters) : PluginOperatorInterface(parameters) {
    if (!keywords().empty()) asked();
  }

  bool IsDataTypeValid(const DataType type) const override { return find_type(type) != nullptr; }

  std::size_t GetEstimatedSize(const std::size_t entries, const std::size_t width,
                               const std::size_t order,
                               const std::size_t* /*extents*/) const override {
    // Small blocks, and the places of what is set aside, take the most.
    constexpr std::size_t for_the_frame = 2048;
    const std::size_t for_blocks = m_Parameters.count("block") > 0
                                       ? std::min<std::size_t>(entries, 4096) * 112 + entries / 2
                                       : 0;
    return entries * width + entries * width / 64 + entries / 4 + for_blocks + for_the_frame +
           32 * order;
  }

  std::size_t Operate(const char* data, const adios2::Dims& /*start*/, const adios2::Dims& extents,
                      const DataType given, char* out) override {
    const Coding coding = asked();
    if (!IsDataTypeValid(given))
      throw InvalidArgument("pintuck takes only real, complex and whole numbers");
    const Type& type = *find_type(given);
    Extents shape(extents.begin(), extents.end());
    if (shape.empty()) shape = {1};
    const std::size_t room = GetEstimatedSize(entries_in(shape), adios2::GetDataTypeSize(given),
                                              extents.size(), extents.data()) -
                             1;
    if (type.kind == 'c') shape.push_back(2);
    auto* const bytes = reinterpret_cast<std::byte*>(out + 1);
    *out = empty;
    if (entries_in(shape) == 0) return 1;
    if (type.kind == 'f' || type.kind == 'c') {
      try {
        std::size_t size = 0;
        with_reals(data, shape, type.width == 4, [&](const auto& exec, const auto& x) {
          size = Encoder(exec, x, coding.target, coding.options, type.name)(x, bytes, room);
        });
        *out = stream;
        return 1 + size;
      } catch (const InfiniteValue&) {
        if (type.kind == 'c') throw;
      }
    }
    *out = chunk;
    return 1 + write_chunk(coding, type, shape, data, bytes, room);
  }

  std::size_t InverseOperate(const char* in, const std::size_t size, char* out) override {
    if (size == 0 || *in < empty || *in > chunk)
      throw Error("a block of the pintuck operator is damaged");
    if (*in == empty) return 0;
    const auto* const bytes = reinterpret_cast<const std::byte*>(in + 1);
    if (*in == chunk) return read_chunk(bytes, size - 1, out);
    const StreamInfo info = inspect(bytes, size - 1);
    with_reals(out, info.shape, info.float32,
               [&](const auto& exec, const auto& x) { decode(exec, bytes, size - 1, x); });
    return entries_in(info.shape) * (info.float32 ? 4 : 8);
  }

 private:
  std::string keywords() const {
    std::string text;
    for (const auto& [key, value] : m_Parameters) {
      std::string keyword = key;
      std::transform(key.begin(), key.end(), keyword.begin(),
                     [](unsigned char c) { return std::tolower(c); });
      if (keyword.rfind("plugin", 0) != 0 && keyword != "variablename")
        text.append(keyword).append("=").append(value).append(" ");
    }
    // As Python prints a list.
    std::replace_if(
        text.begin(), text.end(),
        [](char c) { return c == '[' || c == ']' || c == '(' || c == ')'; }, ',');
    for (std::size_t at = 0; (at = text.find("=,")) != std::string::npos;) text.erase(at + 1, 1);
    return text;
  }

  Coding asked() const {
    Coding coding = parse_coding(keywords());
    if (!coding.target.bounds_the_error())
      throw InvalidArgument("the pintuck operator needs a target, such as max_error");
    return coding;
  }

  static void require_host_memory([[maybe_unused]] const void* data) {
#ifdef KOKKOS_ENABLE_CUDA
    cudaPointerAttributes memory{};
    if (cudaPointerGetAttributes(&memory, data) == cudaSuccess &&
        memory.type == cudaMemoryTypeDevice)
      throw InvalidArgument("integers, and reals with Inf, must lie in host memory");
    cudaGetLastError();
#endif
  }

  /// The count of the parameters in a byte, the parameters, and the chunk.
  static std::size_t write_chunk(const Coding& coding, const Type& type, const Extents& shape,
                                 const char* data, std::byte* out, std::size_t room) {
    require_host_memory(data);
    ChunkFormat format{coding.target, shape, type.kind == 'f' && type.width == 4,
                       __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__};
    format.options = coding.options;
    format.options.block.clear();
    format.integer_bytes = type.kind == 'f' ? 0 : type.width;
    format.is_unsigned = type.kind == 'u';
    const std::vector<unsigned> words = format.parameters();
    std::vector<std::byte> coded;
    runtime::run_here([&](const auto& exec) { coded = encode_chunk(exec, format, data); });
    const std::size_t head = 1 + words.size() * sizeof(unsigned);
    if (head + coded.size() > room)
      throw Error("a coded block is larger than the room that was set aside for it");
    *out = static_cast<std::byte>(words.size());
    std::memcpy(out + 1, words.data(), head - 1);
    std::copy(coded.begin(), coded.end(), out + head);
    return head + coded.size();
  }

  static std::size_t read_chunk(const std::byte* in, std::size_t size, char* out) {
    require_host_memory(out);
    std::vector<unsigned> words(size > 0 ? std::to_integer<std::size_t>(*in) : 0);
    const std::size_t head = 1 + words.size() * sizeof(unsigned);
    if (words.empty() || head > size) throw Error("a block of the pintuck operator is damaged");
    std::memcpy(words.data(), in + 1, head - 1);
    const ChunkFormat format = ChunkFormat::of(words.data(), words.size());
    runtime::run_here(
        [&](const auto& exec) { decode_chunk(exec, format, in + head, size - head, out); });
    return format.bytes();
  }
};

}  // namespace
}  // namespace pintuck

// NOLINTBEGIN(readability-identifier-naming)
extern "C" __attribute__((visibility("default"))) adios2::plugin::PluginOperatorInterface*
OperatorCreate(const adios2::Params& parameters) {
  return new pintuck::Operator(parameters);
}
extern "C" __attribute__((visibility("default"))) void OperatorDestroy(
    adios2::plugin::PluginOperatorInterface* plugin) {
  delete plugin;
}
// NOLINTEND(readability-identifier-naming)
