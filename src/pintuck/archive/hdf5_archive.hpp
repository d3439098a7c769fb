#pragma once

// docs/formats/archive.md specifies the file.

#include "pintuck/archive/coded_model.hpp"
#include "pintuck/archive/provenance.hpp"

namespace pintuck::detail {

/// Each archive gets the lowest version that holds it.
inline constexpr Index archive_version = 3;

template <class T>
struct ModelArchive {
  Model<T> model;
  Provenance provenance;
  bool float32_storage = false;
  /// If there are any, they are written in the place of the arrays. A reader leaves none.
  CodedArrays coded = {};
  bool was_coded = false;
};

/// Gives the entries box.offsets + i steps of a mask, last index fastest, with 1 for a missing one.
/// Empty steps are all 1.
using MaskReader = std::function<std::vector<std::uint8_t>(const Box& box, const Extents& steps)>;

/// It takes no steps.
MaskReader mask_reader(const Mask& mask);

/// The blocks in which the mask is asked for and stored, for data of this layout.
Extents mask_tile(const Extents& shape, const Modes& layout, const DeviceTraits& traits);

/// Writes to the output's temporary file. `mask` is needed if entries are missing.
template <class T>
void write_archive(const OutputFile& output, Device<T>& device, const ModelArchive<T>& archive,
                   const MaskReader& mask = {}, const Modes& mask_layout = {});

/// What the other ranks do meanwhile, if they hold boxes of the core.
template <class T>
void hand_in_the_core(Device<T>& device, const Model<T>& model);

/// Several holders each read a box of a Tucker core.
template <class T>
ModelArchive<T> read_archive(const std::string& path, Device<T>& device,
                             Peers& holders = Peers::alone());

/// The mask and the attachments are read when they are needed, from what is then at the path.
using Fingerprint = std::vector<std::uint32_t>;
Fingerprint fingerprint_of(const File& file);
/// Collective. Ranks that each read a part must not mix the parts of different files.
void require_the_same_file(Peers& peers, const std::string& path);
void check_not_replaced(const std::string& path, const Fingerprint& fingerprint);

/// Empty if the archive has no mask.
MaskReader open_mask(const std::string& path, const Fingerprint& fingerprint,
                     const Provenance& provenance);

/// With bases orthonormal to the precision of T, even if they were stored in less.
template <class T>
Model<T> orthonormal_model(Device<T>& device, const ModelArchive<T>& archive);

}  // namespace pintuck::detail
