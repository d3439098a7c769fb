// The filters that pintuck reads without a plugin: its own, and LZF, which h5py has built in.

#include <cstdlib>
#include <cstring>
#include <mutex>

#include "pintuck/chunks.hpp"
#include "pintuck/core/error.hpp"
#include "pintuck/formats/hdf5/hdf5.hpp"

namespace pintuck::detail::hdf5 {
namespace {

using Bytes = std::vector<std::byte>;
constexpr H5Z_filter_t lzf_filter_id = 32000;

/// A byte below 32 announces literal bytes, and any other a run to copy from the output.
Bytes inflate_lzf(const std::byte* in, std::size_t size) {
  const std::byte* const end = in + size;
  const auto next = [&] {
    if (in == end) fail("an LZF chunk is cut short");
    return std::to_integer<std::size_t>(*in++);
  };
  Bytes out;
  while (in != end) {
    const std::size_t control = next();
    std::size_t length = control >> 5;
    if (length == 0) {
      for (std::size_t i = 0; i <= control; ++i) out.push_back(static_cast<std::byte>(next()));
      continue;
    }
    length += 2 + (length == 7 ? next() : 0);
    const std::size_t distance = (control % 32 << 8) + next() + 1;
    if (distance > out.size()) fail("an LZF chunk is damaged");
    for (std::size_t i = 0; i < length; ++i) out.push_back(out[out.size() - distance]);
  }
  return out;
}

template <H5Z_filter_t Id>
std::size_t apply(unsigned flags, std::size_t n, const unsigned* parameters, std::size_t size,
                  std::size_t* capacity, void** buffer) {
  if ((flags & H5Z_FLAG_REVERSE) == 0) return 0;
  try {
    const auto* coded = static_cast<const std::byte*>(*buffer);
    Bytes plain;
    if constexpr (Id == lzf_filter_id) {
      plain = inflate_lzf(coded, size);
    } else {
      const ChunkFormat format = ChunkFormat::of(parameters, n);
      plain.resize(format.bytes());
      decode_chunk(CallingThread(), format, coded, size, plain.data());
    }
    void* room = H5allocate_memory(plain.size(), false);
    if (room == nullptr) return 0;
    std::memcpy(room, plain.data(), plain.size());
    H5free_memory(std::exchange(*buffer, room));
    return *capacity = plain.size();
  } catch (const std::exception& error) {
    H5Epush2(H5E_DEFAULT, __FILE__, "filter", __LINE__, H5E_ERR_CLS, H5E_PLINE, H5E_CANTFILTER,
             "%s", error.what());
    return 0;
  }
}

/// As the plugin does, so that a file is the same with and without it.
herr_t mark_as_in_use(hid_t storage, hid_t /*type*/, hid_t /*space*/) try {
  std::vector<unsigned> words(256);
  std::size_t n = words.size();
  unsigned flags = 0;
  check(
      H5Pget_filter_by_id2(storage, hdf5_filter_id, &flags, &n, words.data(), 0, nullptr, nullptr));
  ChunkFormat format = ChunkFormat::of(words.data(), std::min(n, words.size()));
  format.is_in_use = true;
  words = format.parameters_for_hdf5();
  return H5Pmodify_filter(storage, hdf5_filter_id, flags, words.size(), words.data());
} catch (const std::exception&) {
  return -1;
}

}  // namespace

BuiltInFilters::BuiltInFilters() {
  const Quiet quiet;
  for (const H5Z_class2_t& filter : {H5Z_class2_t{H5Z_CLASS_T_VERS, hdf5_filter_id, 1, 1, "pintuck",
                                                  nullptr, mark_as_in_use, apply<hdf5_filter_id>},
                                     H5Z_class2_t{H5Z_CLASS_T_VERS, lzf_filter_id, 1, 1, "lzf",
                                                  nullptr, nullptr, apply<lzf_filter_id>}}) {
    if (H5Zfilter_avail(filter.id) > 0) continue;
    check(H5Zregister(&filter));
    registered_.push_back(filter.id);
  }
}

BuiltInFilters::~BuiltInFilters() {
  if (has_a_broken_file) return;
  const Quiet quiet;
  for (const H5Z_filter_t id : registered_) H5Zunregister(id);
}

std::shared_ptr<BuiltInFilters> BuiltInFilters::shared() {
  // HDF5's table of filters is the process's, so all its users here share one entry.
  static std::mutex mutex;
  static std::weak_ptr<BuiltInFilters> current;
  const std::lock_guard lock(mutex);
  std::shared_ptr<BuiltInFilters> filters = current.lock();
  if (!filters) current = filters = std::make_shared<BuiltInFilters>();
  return filters;
}

}  // namespace pintuck::detail::hdf5
