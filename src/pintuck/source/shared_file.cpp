#include "pintuck/source/shared_file.hpp"

#include <array>

namespace pintuck::detail {

void SharedFile::write(Index offset, const void* from, Index bytes) {
  if (peers_.size() == 1) return file_.write(offset, from, bytes);
  const auto* const start = static_cast<const char*>(from);
  const Index before = std::min(bytes, ceil_div(offset, page_bytes) * page_bytes - offset);
  const Index whole = (bytes - before) / page_bytes * page_bytes;
  write_a_part(offset, start, before);
  if (whole > 0) file_.write(offset + before, start + before, whole);
  write_a_part(offset + before + whole, start + before + whole, bytes - before - whole);
}

void SharedFile::write_a_part(Index offset, const char* from, Index bytes) {
  if (bytes == 0) return;
  // The first page, which holds every header, is the first rank's.
  const Index owner = offset / page_bytes % peers_.size();
  if (owner == peers_.rank()) return file_.write(offset, from, bytes);
  const std::array place{offset, bytes};
  std::vector<char>& parts = waiting_[owner];
  parts.insert(parts.end(), reinterpret_cast<const char*>(place.data()),
               reinterpret_cast<const char*>(place.data() + place.size()));
  parts.insert(parts.end(), from, from + bytes);
}

void SharedFile::hand_over() {
  if (peers_.size() == 1) return;
  Extents sizes;
  for (const std::vector<char>& parts : waiting_) sizes.push_back(static_cast<Index>(parts.size()));
  const Extents coming = peers_.all_to_all(sizes);
  std::vector<std::vector<char>> received(peers_.size());
  std::vector<Peers::Message> sends;
  std::vector<Peers::Message> receives;
  for (int rank = 0; rank < peers_.size(); ++rank) {
    received[rank].resize(coming[rank]);
    if (sizes[rank] > 0) sends.push_back({rank, waiting_[rank].data(), sizes[rank]});
    if (coming[rank] > 0) receives.push_back({rank, received[rank].data(), coming[rank]});
  }
  peers_.exchange(sends, receives);
  waiting_.assign(peers_.size(), {});
  for (const std::vector<char>& parts : received) {
    std::array<Index, 2> place{};
    for (std::size_t at = 0; at < parts.size(); at += sizeof place + place[1]) {
      std::memcpy(place.data(), &parts[at], sizeof place);
      file_.write(place[0], &parts[at + sizeof place], place[1]);
    }
  }
}

void SharedFile::finish() {
  peers_.together([&] {
    hand_over();
    if (peers_.rank() > 0) file_.sync();
  });
}

}  // namespace pintuck::detail
