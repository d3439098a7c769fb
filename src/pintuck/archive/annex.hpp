#pragma once

// What a coded stream keeps of a provenance.

#include "pintuck/archive/provenance.hpp"
#include "pintuck/codec/decoder.hpp"

namespace pintuck::detail {

/// What has no field of its own in the directory.
codec::Bytes annex_for(const Provenance& from, const Extents& shape);
/// `fetch` must stay valid for as long as the attachments are used.
Provenance provenance_in(const codec::Directory& directory, const codec::Fetch& fetch);

/// A box of a selection, as indices of the array.
codec::Picks picks_of(const Selection& selection, const Box& part);
void naming_the_archive(const std::string& path, const std::function<void()>& work);

}  // namespace pintuck::detail
