#pragma once

// The attributes by which a repacked file tells that it is lossy. docs/guides/repack.md lists them.

#include "pintuck/formats/hdf5/hdf5.hpp"
#include "pintuck/repack/packed_variable.hpp"

namespace pintuck::detail {

/// As NetCDF writes text.
void replace_text(hid_t object, const char* name, const std::string& value);
/// Also mends the attributes that the loss has made false.
void write_loss_attributes(hid_t dataset, const Repacked& result, const PackedVariable& packed,
                           const codec::Differences& found);
/// The variable as its attributes, or else its filter, describe it.
Repacked described(const StoredVariable& v);

void add_to_the_history(hid_t file, const std::string& input, const std::string& what);
bool was_repacked(const StoredFile& file);

}  // namespace pintuck::detail
