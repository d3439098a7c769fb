#pragma once

#include "pintuck/io/archive.hpp"
#include "pintuck/pintuck.hpp"

namespace pintuck {
namespace detail {

template <class Format, class Exec>
Format load(const Exec& exec, const std::string& path, const char* format) {
  using T = typename Format::value_type;
  const auto device = make_device<T>(exec);
  const Archive<T> archive = read_archive(path, *device);
  if (archive.model.format() != std::string(format))
    fail("'", path, "' holds the ", archive.model.format(), " format, not ", format);
  if (archive.provenance.scaling || archive.provenance.missing > 0) {
    fail("'", path, "' holds scaled or masked data, which only `pintuck decompress` restores");
  }
  using Data = std::decay_t<decltype(data_of(std::declval<const Format&>()))>;
  Data data = std::get<Data>(orthonormal_model(*device, archive).data);
  device->fence();
  if (std::is_same_v<T, float> && !archive.provenance.float32_storage) {
    data.fit = data.fit.moved_by(rounding_slack<T>(data.ranks()));
    data.publish_error();
  }
  return Format(std::move(data));
}

}  // namespace detail

namespace io {

/// Writes a Tucker or an HTucker as an archive, which appears whole or not at all.
template <class Exec, class Format>
void save(const Exec& exec, const Format& t, const std::string& path, bool overwrite = false) {
  using T = typename Format::value_type;
  detail::Archive<T> archive{{data_of(t)}, {}};
  archive.provenance.float32_values = archive.provenance.float32_storage = std::is_same_v<T, float>;
  detail::OutputFile output(path, overwrite);
  detail::write_archive(output, *detail::device_for(exec, t), archive);
  output.commit();
}

template <class T, class Exec>
Tucker<T, typename Exec::memory_space> load_tucker(const Exec& exec, const std::string& path) {
  return detail::load<Tucker<T, typename Exec::memory_space>>(exec, path, "tucker");
}

template <class T, class Exec>
HTucker<T, typename Exec::memory_space> load_htucker(const Exec& exec, const std::string& path) {
  return detail::load<HTucker<T, typename Exec::memory_space>>(exec, path, "htucker");
}

}  // namespace io
}  // namespace pintuck
