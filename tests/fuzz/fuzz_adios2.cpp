// Whatever its parameters and values are, the operator throws nothing, stays within the room that
// it has asked for, and reads what it has written.

#include <adios2/plugin/PluginOperatorInterface.h>

#include <memory>
#include <sstream>

// NOLINTBEGIN(readability-identifier-naming)
extern "C" adios2::plugin::PluginOperatorInterface* OperatorCreate(const adios2::Params&);

/// A type, two extents, a line of keys and values, and then the block's bytes.
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  // NOLINTEND(readability-identifier-naming)
  using adios2::DataType;
  if (size < 3) return 0;
  const std::vector<DataType> types{
      DataType::Float,         DataType::Double, DataType::FloatComplex,
      DataType::DoubleComplex, DataType::Int8,   DataType::UInt16,
      DataType::Int32,         DataType::UInt64, DataType::LongDouble};
  const DataType type = types[data[0] % types.size()];
  const adios2::Dims extents{data[1] % 20U, data[2] % 30U};
  const std::string rest(data + 3, data + size);
  std::istringstream line(rest.substr(0, rest.find('\n')));
  adios2::Params parameters;
  for (std::string key, value; line >> key >> value;) parameters[key] = value;
  const std::size_t entries = extents[0] * extents[1];
  std::vector<char> values(entries * adios2::GetDataTypeSize(type));
  for (std::size_t i = 0; i < values.size(); ++i)
    values[i] = static_cast<char>(data[size - 1 - i % size]);

  using Plugin = std::unique_ptr<adios2::plugin::PluginOperatorInterface>;
  const Plugin writer(OperatorCreate(parameters));
  std::vector<char> block(
      writer->GetEstimatedSize(entries, adios2::GetDataTypeSize(type), 2, extents.data()));
  const std::size_t written = writer->Operate(values.data(), {0, 0}, extents, type, block.data());
  if (Plugin(OperatorCreate({}))->InverseOperate(block.data(), written, values.data()) !=
      std::max<std::size_t>(values.size(), 1))
    std::abort();
  return 0;
}
