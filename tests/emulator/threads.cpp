// A block's threads as coroutines. Each warp runs alone until it must wait for another.
#include <array>
#include <cstdlib>
#include <numeric>
#include <random>
#include <vector>

#include "device.hpp"

// Saves the x86-64 callee-saved registers on this stack, and restores them from the other.
extern "C" __attribute__((visibility("hidden"))) void switch_stack(void** save, void* resume);
asm(R"(.text
switch_stack:
  push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15
  mov %rsp, (%rdi); mov %rsi, %rsp
  pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp
  ret)");

namespace emu {

Dim tid, ntid, ctaid, nctaid;
Counts counts;

namespace {

constexpr u32 most_threads = 1024, stack_bytes = (128 << 10) + 320, no_value = 0xdeadbeef;
enum class State { ready, at_block_barrier, at_warp_barrier, done };

struct Thread {
  void* stack;
  State state;
  Dim tid;
  u32 site, mask, value;
  std::array<u32, 32> received;
  Access access;  ///< the one it waits to make
};

alignas(64) std::array<std::array<u8, stack_bytes>, most_threads> stacks;
std::array<Thread, most_threads> threads;
u32 size, current;
void* scheduler;
const Kernel* running;
u8* const* running_parameters;

Thread& wait(State state, u32 value, u32 site = 0) {
  Thread& self = threads[current];
  self.state = state, self.value = value, self.site = site;
  switch_stack(&self.stack, scheduler);
  return self;
}

void thread_main() {
  running->run(running_parameters);
  wait(State::done, 0);
}

// Threads that have returned take part in no barrier.
void open_warp_barrier(u32 thread) {
  const u32 first = thread & ~31u, mask = threads[thread].mask;
  std::array<u32, 32> values;
  values.fill(no_value);
  u32 present = 0;
  for (u32 i = 0; i < 32 && first + i < size; ++i) {
    const Thread& other = threads[first + i];
    if (!(mask >> i & 1) || other.state == State::done) continue;
    if (other.state != State::at_warp_barrier || other.mask != mask) return;
    values[i] = other.value, present |= 1u << i;
  }
  for (u32 i = 0; i < 32; ++i)
    if (present >> i & 1)
      threads[first + i].state = State::ready, threads[first + i].received = values;
}

// Returns false once every thread has returned.
bool open_block_barrier() {
  u32 waiting = 0, votes = 0;
  for (u32 i = 0; i < size; ++i) {
    if (threads[i].state == State::at_warp_barrier)
      fail("deadlock: threads wait at different barriers");
    if (threads[i].state == State::at_block_barrier) ++waiting, votes += threads[i].value;
  }
  for (u32 i = 0; i < size; ++i)
    if (threads[i].state == State::at_block_barrier)
      threads[i].state = State::ready, threads[i].value = votes;
  return waiting > 0;
}

// Lets the lanes that wait at this site go on to their next one.
void resume(u32 first, u32 end, u32 site) {
  std::array<Access, 32> accesses;
  u32 accessing = 0;
  u64 instructions = 0, double_operations = 0;
  for (current = first; current < end; ++current) {
    Thread& thread = threads[current];
    if (thread.state != State::ready || thread.site != site) continue;
    if (site > 0) accesses[accessing++] = thread.access;
    const u64 instructions_before = counts.instructions, doubles_before = counts.double_operations;
    tid = thread.tid;
    switch_stack(&scheduler, thread.stack);
    instructions = std::max(instructions, counts.instructions - instructions_before);
    double_operations = std::max(double_operations, counts.double_operations - doubles_before);
  }
  if (!reporting) return;
  counts.warp_instructions += instructions, counts.warp_double_operations += double_operations;
  if (accessing > 0) count_warp_access(accesses.data(), accessing);
}

// The lanes that are earliest in the program go first, so that a warp which has diverged comes
// together again.
void run_warp(u32 first) {
  const u32 end = std::min(first + 32, size), nowhere = -1;
  while (true) {
    u32 earliest = nowhere;
    for (u32 i = first; i < end; ++i) {
      if (threads[i].state == State::at_warp_barrier) open_warp_barrier(i);
    }
    for (u32 i = first; i < end; ++i) {
      if (threads[i].state == State::ready) earliest = std::min(earliest, threads[i].site);
    }
    if (earliest == nowhere) return;
    resume(first, end, earliest);
  }
}

void arrange(std::vector<u32>& order, bool first_time) {
  static const std::string wanted =
      std::getenv("EMULATE_ORDER") ? std::getenv("EMULATE_ORDER") : "forward";
  static std::mt19937 random;
  if (first_time) std::iota(order.begin(), order.end(), 0);
  if (first_time && wanted == "reverse") std::reverse(order.begin(), order.end());
  if (wanted == "random") std::shuffle(order.begin(), order.end(), random);
}

Dim position(u32 index, Dim in) { return {index % in.x, index / in.x % in.y, index / in.x / in.y}; }

void run_block() {
  std::memset(shared_memory, 0xff, static_shared_bytes);
  std::memset(shared_memory + dynamic_shared_start, 0xff, dynamic_shared_bytes);
  for (u32 i = 0; i < size; ++i) {
    void** top = reinterpret_cast<void**>(stacks[i].data() + stack_bytes) - 2;
    *top = reinterpret_cast<void*>(thread_main);
    threads[i].stack = top - 6, threads[i].state = State::ready, threads[i].tid = position(i, ntid);
    threads[i].site = 0;
  }
  std::vector<u32> warps((size + 31) / 32);
  for (bool first_time = true; first_time || open_block_barrier(); first_time = false) {
    arrange(warps, first_time);
    for (const u32 warp : warps) run_warp(32 * warp);
  }
}

}  // namespace

u32 lane() { return current % 32; }
bool on_thread_stack(u64 address) { return address - u64(stacks[current].data()) < stack_bytes; }
void keep_in_step(const u8* at, u32 bytes, u32 site) {
  if (!is_shared(at) && (!reporting || on_thread_stack(u64(at)))) return;
  threads[current].access = {at, bytes};
  wait(State::ready, 0, site);
}
u32 block_barrier(bool vote) { return wait(State::at_block_barrier, vote).value; }

const u32* warp_barrier(u32 mask, u32 value) {
  if (!(mask >> lane() & 1)) fail("a thread is missing from its own warp mask");
  threads[current].mask = mask;
  return wait(State::at_warp_barrier, value).received.data();
}

void run_grid(const Kernel& kernel, u8* const* parameters, Dim grid, Dim block) {
  running = &kernel, running_parameters = parameters;
  nctaid = grid, ntid = block, size = block.x * block.y * block.z;
  std::vector<u32> order(u64{grid.x} * grid.y * grid.z);
  arrange(order, true);
  for (const u32 i : order) ctaid = position(i, grid), run_block();
}

}  // namespace emu
