// An operator for ADIOS2 2.12 and later, as a plugin. It links no ADIOS2. docs/guides/adios2.md has
// its use.

#include <adios2/plugin/PluginOperatorInterface.h>

#include <map>

#include "pintuck/chunks.hpp"
#include "plugins/warn_once.hpp"
#include "runtime/runtime.hpp"

namespace pintuck {
namespace {

using adios2::DataType;
using Bytes = std::vector<std::byte>;

/// A block's first byte. What the plan refuses, such as Inf, goes through the filter's chunks. What
/// would grow stays plain, since BP4 sets no more room aside.
enum Form : char { empty, stream, chunk, plain };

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

#ifdef KOKKOS_ENABLE_CUDA
bool is_on_a_gpu(const void* data) {
  cudaPointerAttributes memory{};
  if (cudaPointerGetAttributes(&memory, data) == cudaSuccess)
    return memory.type == cudaMemoryTypeDevice;
  cudaGetLastError();
  return false;
}
#endif

/// Either side may lie on a GPU.
void copy_bytes(const void* from, std::size_t size, void* to) {
#ifdef KOKKOS_ENABLE_CUDA
  if (is_on_a_gpu(from) || is_on_a_gpu(to)) {
    if (cudaMemcpy(to, from, size, cudaMemcpyDefault) != cudaSuccess)
      throw Error("a block cannot be copied between the host and the GPU");
    return;
  }
#endif
  std::memcpy(to, from, size);
}

/// Calls work(execution space, tensor) where the memory lies. The last index is fastest.
template <class T, class Work>
void with_block(const char* data, const Extents& shape, const Work& work) {
  Extents strides(shape.size(), 1);
  for (std::size_t k = shape.size() - 1; k > 0; --k) strides[k - 1] = strides[k] * shape[k];
  T* const values = reinterpret_cast<T*>(const_cast<char*>(data));
#ifdef KOKKOS_ENABLE_CUDA
  if (is_on_a_gpu(data)) {
    return runtime::run([&](const auto& /*host*/) {
      work(Kokkos::Cuda(), TensorRef<T, Kokkos::CudaSpace>(values, shape, strides));
    });
  }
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

struct Coded {
  Form form = plain;
  Bytes bytes = {};
};

/// The count of the parameters in a byte, the parameters, and the chunk.
Coded as_a_chunk(const Coding& coding, const Type& type, const Extents& shape, const char* data) {
  ChunkFormat format{coding.target, shape, type.kind != 'i' && type.kind != 'u' && type.width == 4,
                     __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__};
  format.options = coding.options;
  format.options.block.clear();
  format.integer_bytes = type.kind == 'i' || type.kind == 'u' ? type.width : 0;
  format.is_unsigned = type.kind == 'u';
  const std::vector<unsigned> words = format.parameters();
  Bytes values(format.bytes());
  copy_bytes(data, values.size(), values.data());
  runtime::run_here([&](const auto& exec) { values = encode_chunk(exec, format, values.data()); });
  const auto* const head = reinterpret_cast<const std::byte*>(words.data());
  values.insert(values.begin(), head, head + words.size() * sizeof(unsigned));
  values.insert(values.begin(), static_cast<std::byte>(words.size()));
  return {chunk, std::move(values)};
}

std::size_t read_chunk(const std::byte* in, std::size_t size, char* out) {
  std::vector<unsigned> words(size > 0 ? std::to_integer<std::size_t>(*in) : 0);
  const std::size_t head = 1 + words.size() * sizeof(unsigned);
  if (words.empty() || head > size) throw Error("a block of the pintuck operator is damaged");
  std::memcpy(words.data(), in + 1, head - 1);
  const ChunkFormat format = ChunkFormat::of(words.data(), words.size());
  Bytes values(format.bytes());
  runtime::run_here(
      [&](const auto& exec) { decode_chunk(exec, format, in + head, size - head, values.data()); });
  copy_bytes(values.data(), values.size(), out);
  return values.size();
}

/// One block of a variable.
struct Block {
  const Type& type;
  Extents shape;
  const char* data;
  const std::array<KeptChoices, 2>& choices;  ///< for its own order, and the reverse
};

/// With `reversed`, the first index is the fastest. A reader needs only the memory's order.
Coded encoded(Coding coding, const Block& block, bool reversed) {
  const Type& type = block.type;
  const char* const data = block.data;
  Extents shape = block.shape;
  if (reversed) {
    std::reverse(shape.begin(), shape.end());
    std::reverse(coding.options.block.begin(), coding.options.block.end());
  }
  if (type.kind == 'c') shape.push_back(2);
  if (type.kind == 'i' || type.kind == 'u') return as_a_chunk(coding, type, shape, data);
  try {
    Coded coded{stream};
    with_reals(data, shape, type.width == 4, [&](const auto& exec, const auto& x) {
      Encoder encoder(exec, x, coding.target, coding.options, type.name);
      encoder.keep_choices_in(block.choices[reversed ? 1 : 0]);
      coded.bytes = encoder(x);
    });
    return coded;
  } catch (const InfiniteValue&) {
    // A chunk knows nothing of a modulus.
    if (type.kind == 'c' && coding.target.max_error != 0.0) throw;
  }
  return as_a_chunk(coding, type, shape, data);
}

/// ADIOS2 does not survive an exception while it writes, or while it makes an operator. So whatever
/// goes wrong there costs only bytes.
class Operator final : public adios2::plugin::PluginOperatorInterface {
 public:
  explicit Operator(const adios2::Params& parameters)
      : PluginOperatorInterface(parameters),
        parameters_(is_adios2s_own(parameters) ? parameters : m_Parameters) {}

  bool IsDataTypeValid(const DataType type) const override { return find_type(type) != nullptr; }

  std::size_t GetEstimatedSize(const std::size_t entries, const std::size_t width,
                               const std::size_t /*order*/,
                               const std::size_t* /*extents*/) const override {
    was_asked_for_room_ = true;
    return 1 + entries * width;
  }

  void AddExtraParameters(const adios2::Params& extra) override {
    if (extra.count("VariableName") > 0) variable_ = "'" + extra.at("VariableName") + "'";
  }

  std::size_t Operate(const char* data, const adios2::Dims& start, const adios2::Dims& extents,
                      const DataType type, char* out) override {
    Extents shape(extents.begin(), extents.end());
    if (shape.empty()) shape = {1};
    const std::size_t size = entries_in(shape) * adios2::GetDataTypeSize(type);
    *out = empty;
    if (size == 0) return 1;
    if (!was_asked_for_room_)
      plugins::warn_once(
          "engine",
          "this ADIOS2 engine hands an operator the wrong values if a variable has a memory "
          "selection, as for ghost cells; use BP5 for such variables");
    Coded coded;
    if (const Type* known = find_type(type))
      coded = as_well_as_possible({*known, shape, data, choices_at(start, extents)});
    if (coded.form == plain || coded.bytes.size() >= size) {
      *out = plain;
      copy_bytes(data, size, out + 1);
      return 1 + size;
    }
    *out = coded.form;
    std::memcpy(out + 1, coded.bytes.data(), coded.bytes.size());
    return 1 + coded.bytes.size();
  }

  std::size_t InverseOperate(const char* in, const std::size_t size, char* out) override {
    if (size == 0 || static_cast<unsigned char>(*in) > plain || (size == 1) != (*in == empty))
      throw Error("a block of the pintuck operator is damaged, or of a newer version");
    // To ADIOS2, 0 would mean that it must copy the block itself.
    if (*in == empty) return 1;
    const auto* const bytes = reinterpret_cast<const std::byte*>(in + 1);
    if (*in == plain) return copy_bytes(bytes, size - 1, out), size - 1;
    if (*in == chunk) return read_chunk(bytes, size - 1, out);
    const StreamInfo info = inspect(bytes, size - 1);
    with_reals(out, info.shape, info.float32,
               [&](const auto& exec, const auto& x) { decode(exec, bytes, size - 1, x); });
    return entries_in(info.shape) * (info.float32 ? 4 : 8);
  }

 private:
  /// ADIOS2 passes the very map that a later SetParameter changes, which outlives the plugin. A map
  /// on the stack would not.
  static bool is_adios2s_own(const adios2::Params& parameters) {
    constexpr std::intptr_t reach_of_a_stack = 1 << 20;
    return parameters.count("pluginname") > 0 &&
           std::abs(reinterpret_cast<std::intptr_t>(&parameters) -
                    reinterpret_cast<std::intptr_t>(__builtin_frame_address(0))) > reach_of_a_stack;
  }

  const std::array<KeptChoices, 2>& choices_at(const adios2::Dims& start,
                                               const adios2::Dims& extents) {
    // The blocks of a mesh that adapts may never come again.
    constexpr std::size_t most_blocks = 4096;
    const std::tuple place{variable_, start, extents};
    if (choices_.size() == most_blocks && choices_.count(place) == 0) choices_.clear();
    return choices_[place];
  }

  Coded as_well_as_possible(const Block& block) {
    try {
      return in_the_better_order(asked(), block);
    } catch (const std::exception& error) {
      // BP4 does not name the variable.
      std::string subject = variable_;
      for (const auto& [key, value] : parameters_) subject.append(key).append(value);
      plugins::warn_once(subject, "in " + variable_ + ", " + error.what() +
                                      "; such blocks are stored without loss");
    }
    try {
      return in_the_better_order({MaxError(0)}, block);
    } catch (const std::exception&) {
      return {};
    }
  }

  /// ADIOS2 does not say whether the extents are in Fortran's order, so blocks are coded both ways
  /// until one tells.
  Coded in_the_better_order(const Coding& coding, const Block& block) {
    const Extents& shape = block.shape;
    if (is_reversed_ || std::equal(shape.begin(), shape.end(), shape.rbegin()))
      return encoded(coding, block, is_reversed_.value_or(false));
    // Under a ratio both would take the same bytes.
    const Coding trial = coding.target.ratio ? Coding{Psnr(60)} : coding;
    std::array both{encoded(trial, block, false), encoded(trial, block, true)};
    const bool reversed = both[1].bytes.size() < both[0].bytes.size();
    const std::size_t least = both[reversed ? 1 : 0].bytes.size();
    const std::size_t most = both[reversed ? 0 : 1].bytes.size();
    // A run often starts from a constant or from noise, which have no order.
    constexpr std::size_t bytes_that_tell = 400;
    constexpr int most_trials = 8;
    if (most > bytes_that_tell && (most - least > most / 10 || ++trials_ == most_trials))
      is_reversed_ = reversed;
    return coding.target.ratio ? encoded(coding, block, reversed)
                               : std::move(both[reversed ? 1 : 0]);
  }

  Coding asked() const {
    std::string text;
    for (const auto& [key, value] : parameters_) {
      std::string keyword = key;
      std::transform(key.begin(), key.end(), keyword.begin(),
                     [](unsigned char c) { return std::tolower(c); });
      if (keyword.rfind("plugin", 0) != 0 && keyword != "variablename" && keyword != "verbose")
        text.append(keyword).append("=").append(value).append(" ");
    }
    // As Python prints a list.
    std::replace_if(
        text.begin(), text.end(),
        [](char c) { return c == '[' || c == ']' || c == '(' || c == ')'; }, ',');
    for (std::size_t at = 0; (at = text.find("=,")) != std::string::npos;) text.erase(at + 1, 1);
    Coding coding = parse_coding(text);
    if (!coding.target.bounds_the_error())
      throw InvalidArgument("the operator needs a target, such as max_error");
    coding.options.reuse = coding.options.reuse.value_or(true);
    return coding;
  }

  const adios2::Params& parameters_;
  std::string variable_ = "a variable";
  mutable bool was_asked_for_room_ = false;  ///< only BP5 asks
  std::optional<bool> is_reversed_;
  int trials_ = 0;
  std::map<std::tuple<std::string, adios2::Dims, adios2::Dims>, std::array<KeptChoices, 2>>
      choices_;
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
