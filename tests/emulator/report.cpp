// What the kernels have executed, and what their warps asked of memory.
#include <cxxabi.h>

#include <array>
#include <cstdio>
#include <cstdlib>
#include <vector>

#include "device.hpp"

namespace emu {
namespace {

constexpr std::array<std::pair<const char*, u64 Counts::*>, 12> columns{{
    {"instructions", &Counts::instructions},
    {"multiply_adds", &Counts::multiply_adds},
    {"double_operations", &Counts::double_operations},
    {"integer_divisions", &Counts::integer_divisions},
    {"global_accesses", &Counts::global_accesses},
    {"shared_accesses", &Counts::shared_accesses},
    {"warp_instructions", &Counts::warp_instructions},
    {"warp_double_operations", &Counts::warp_double_operations},
    {"transactions", &Counts::transactions},
    {"least_transactions", &Counts::least_transactions},
    {"shared_cycles", &Counts::shared_cycles},
    {"bank_conflicts", &Counts::bank_conflicts},
}};
constexpr std::array<std::pair<const char*, u64 HostCounts::*>, 5> host_columns{{
    {"allocations", &HostCounts::allocations},
    {"copies", &HostCounts::copies},
    {"waits", &HostCounts::waits},
    {"blas_multiply_adds", &HostCounts::blas_multiply_adds},
    {"blas_bytes", &HostCounts::blas_bytes},
}};

const char* const wanted = std::getenv("EMULATE_REPORT");

/// The distinct pieces of this size that the accesses touch, by their numbers.
const std::vector<u64>& pieces(const Access* lanes, u32 count, u64 size) {
  static std::vector<u64> found;
  found.clear();
  for (const Access* lane = lanes; lane < lanes + count; ++lane) {
    for (u64 at = 0; at < lane->bytes; at += size) found.push_back((u64(lane->at) + at) / size);
  }
  std::sort(found.begin(), found.end());
  found.erase(std::unique(found.begin(), found.end()), found.end());
  return found;
}

__attribute__((destructor)) void print_report() {
  if (wanted == nullptr) return;
  std::fprintf(stderr, "emulate: launches registers");
  for (const auto& column : columns) std::fprintf(stderr, " %s", column.first);
  std::fprintf(stderr, " kernel\n");
  for (const auto& [name, kernel] : kernels()) {
    std::fprintf(stderr, "emulate: %lu %d", kernel.launches, kernel.registers);
    for (const auto& column : columns) std::fprintf(stderr, " %lu", kernel.counts.*column.second);
    std::fprintf(stderr, " %s\n", readable(name).c_str());
  }
  for (const auto& [name, field] : host_columns)
    std::fprintf(stderr, "emulate: %s %lu\n", name, host_counts.*field);
}

}  // namespace

const bool reporting = wanted != nullptr && std::string(wanted) != "launches";
HostCounts host_counts;

std::map<std::string, Kernel>& kernels() {
  // Used before this library's constructors and after its destructors.
  static auto& all = *new std::map<std::string, Kernel>;
  return all;
}

std::string readable(const std::string& name) {
  const char* plain = abi::__cxa_demangle(name.c_str(), nullptr, nullptr, nullptr);
  const std::string text = plain ? plain : name;
  const auto start = text.find("Parallel");
  return text.substr(start == std::string::npos ? 0 : start, 260);
}

void count_warp_access(const Access* lanes, u32 count) {
  constexpr u64 word = 4, sector = 32, banks = 32;
  const std::vector<u64>& words = pieces(lanes, count, word);
  const u64 bytes = words.size() * word;
  if (!is_shared(lanes->at)) {
    counts.global_accesses += count;
    counts.least_transactions += (bytes + sector - 1) / sector;
    counts.transactions += pieces(lanes, count, sector).size();
    return;
  }
  // In a cycle, each bank gives one word to all lanes that want it.
  std::array<u64, banks> wanted{};
  for (const u64 number : words) ++wanted[number % banks];
  const u64 cycles = *std::max_element(wanted.begin(), wanted.end());
  counts.shared_accesses += count;
  counts.shared_cycles += cycles;
  counts.bank_conflicts += cycles - (words.size() + banks - 1) / banks;
}

}  // namespace emu

/// A column of the report so far, over all kernels; or -1. Programs find this with dlsym.
extern "C" double emulated_total(const char* column) {
  for (const auto& [name, field] : emu::host_columns) {
    if (std::string(name) == column) return static_cast<double>(emu::host_counts.*field);
  }
  for (const auto& [name, field] : emu::columns) {
    if (std::string(name) != column) continue;
    emu::u64 total = 0;
    for (const auto& kernel : emu::kernels()) total += kernel.second.counts.*field;
    return static_cast<double>(total);
  }
  return -1;
}
