#pragma once

#include "pintuck/archive/slice_sizes.hpp"
#include "pintuck/core/target.hpp"
#include "pintuck/formats/hdf5/hdf5.hpp"
#include "pintuck/repack/packed_variable.hpp"

namespace pintuck::detail {

/// Plans one variable's chunks from a survey, and then codes them. Both are collective.
class VariableCoder {
 public:
  VariableCoder(const Resources& resources, const StoredFile& file, const StoredVariable& variable,
                const Coding& coding);

  /// What the filter is given. Only a stable format may lose anything when it is written again.
  ChunkFormat stored_format() const;
  const PackedVariable& packing() const { return packed_; }
  /// Only the root has a dataset. Every chunk is decoded again, and measured.
  codec::Differences code_into(hid_t dataset) const;

 private:
  struct CodedChunk {
    std::vector<std::byte> bytes;
    codec::Differences differences;
  };

  template <class T>
  void survey(const Target& target);
  void choose_chunks(const Extents& given);
  StoredVariable::Read opened() const;
  std::vector<std::byte> read(const StoredVariable::Read& reader, const Box& box) const;
  CodedChunk code(const Devices& devices, const Extents& chunk, const Extents& extents,
                  const std::vector<std::byte>& values) const;

  const Resources& resources_;
  const StoredFile& file_;
  const StoredVariable& v_;
  PackedVariable packed_;
  Modes layout_;
  SliceSizes slices_;
};

}  // namespace pintuck::detail
