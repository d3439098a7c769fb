// Device memory that the host cannot touch, and whose every access is checked.
#include <sys/mman.h>

#include <map>

#include "device.hpp"

namespace emu {
namespace {

constexpr u64 arena_bytes = u64(1) << 39, page = 4096, grain = 4;
constexpr u8 never_written = 0xff;  // a NaN in either precision

u8* reserve(u64 bytes, int access) {
  void* start = mmap(nullptr, bytes, access, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (start == MAP_FAILED) fail("cannot reserve address space");
  return static_cast<u8*>(start);
}

// Device addresses lie in `hidden`, pinned and managed ones in `real`, which holds the bytes of
// all. No address is used twice, so a use after free always shows.
struct Arena {
  u8* hidden = reserve(arena_bytes, PROT_NONE);
  u8* real = reserve(arena_bytes, PROT_READ | PROT_WRITE);
  u8* owned = reserve(arena_bytes / grain, PROT_READ | PROT_WRITE);
  u64 used = 0;
  std::map<u64, std::pair<u64, Space>> blocks;
};
__attribute__((init_priority(101))) Arena arena;

u64 offset_of(u64 address) {
  const u64 offset = address - u64(arena.hidden);
  return offset < arena_bytes ? offset : address - u64(arena.real);
}
u64 padded(u64 bytes) { return (bytes / (page * grain) + 2) * page * grain; }
[[noreturn]] void bad_access(const char* what, u64 address, u64 bytes) {
  fail(what + (", " + std::to_string(bytes)) + " bytes at " + std::to_string(address));
}

const auto& block_around(const void* pointer, u64 bytes) {
  const u64 offset = offset_of(u64(pointer));
  auto block = arena.blocks.upper_bound(offset);
  if (block == arena.blocks.begin() ||
      (--block, offset + bytes > block->first + block->second.first))
    bad_access("copy outside any allocation", u64(pointer), bytes);
  return block->second;
}

}  // namespace

// NOLINTNEXTLINE(modernize-avoid-c-arrays)
alignas(256) u8 shared_memory[dynamic_shared_start + (96 << 10)];
u32 static_shared_bytes, dynamic_shared_bytes;

void* allocate(u64 bytes, Space space) {
  const u64 offset = arena.used;
  if ((arena.used += padded(bytes)) > arena_bytes) fail("out of device addresses");
  arena.blocks[offset] = {bytes, space};
  std::memset(arena.real + offset, never_written, bytes);
  std::memset(arena.owned + offset / grain, 1, (bytes + grain - 1) / grain);
  return (space == Space::device ? arena.hidden : arena.real) + offset;
}

void release(void* pointer) {
  if (!pointer) return;
  const auto block = arena.blocks.find(offset_of(u64(pointer)));
  if (block == arena.blocks.end()) bad_access("free of what is not allocated", u64(pointer), 0);
  madvise(arena.real + block->first, padded(block->second.first), MADV_DONTNEED);
  madvise(arena.owned + block->first / grain, padded(block->second.first) / grain, MADV_DONTNEED);
  arena.blocks.erase(block);
}

Space space_of(const void* pointer) {
  return offset_of(u64(pointer)) < arena.used ? block_around(pointer, 0).second : Space::host;
}

u8* bytes_at(const void* pointer, u64 bytes) {
  const u64 offset = offset_of(u64(pointer));
  if (offset >= arena_bytes || bytes == 0) return static_cast<u8*>(const_cast<void*>(pointer));
  block_around(pointer, bytes);
  return arena.real + offset;
}

u8* global_at(u64 address, u32 bytes) {
  const u64 offset = offset_of(address);
  if (offset >= arena_bytes) bad_access("access to host memory", address, bytes);
  if (address & (bytes - 1)) bad_access("misaligned access", address, bytes);
  if (!arena.owned[(offset + bytes - 1) / grain])
    bad_access("access outside any allocation", address, bytes);
  return arena.real + offset;
}

u8* shared_at(u32 offset, u32 bytes) {
  const u64 end = offset < dynamic_shared_start ? static_shared_bytes
                                                : dynamic_shared_start + dynamic_shared_bytes;
  if (u64(offset) + bytes > end) bad_access("access outside shared memory", offset, bytes);
  if (offset & (bytes - 1)) bad_access("misaligned shared access", offset, bytes);
  return shared_memory + offset;
}

bool is_shared(const u8* at) { return u64(at) - u64(shared_memory) < sizeof shared_memory; }

u8* generic_at(u64 address, u32 bytes) {
  const u64 offset = address - u64(shared_memory);
  if (offset < sizeof shared_memory) return shared_at(offset, bytes);
  if (on_thread_stack(address)) return private_at(address, bytes);
  return global_at(address, bytes);
}

u8* variable(const std::string& name, u64 bytes, const std::string& initial) {
  static std::map<std::string, u8*> variables;
  u8*& start = variables[name];
  if (!start && bytes) {
    start = static_cast<u8*>(allocate(bytes, Space::managed));
    std::memset(start, 0, bytes);
    initial.copy(reinterpret_cast<char*>(start), bytes);
  }
  return start;
}

}  // namespace emu
