#pragma once

#include "pintuck/archive.hpp"
#include "pintuck/archive/decompose_input.hpp"
#include "pintuck/archive/history_file.hpp"
#include "pintuck/archive/plain_archive.hpp"
#include "pintuck/formats/in_memory.hpp"
#include "pintuck/pintuck.hpp"

namespace pintuck {
namespace detail {

template <class Exec, class X>
struct ViewAdapter {
  using T = CheckedScalar<Exec, X>;

  static Extents shape(const X& x) { return tensor_of<Exec>(x).extents; }
  static DatasetHandle dataset(const Exec& exec, const X& x) {
    return dataset_in_memory(device_on<T>(exec), tensor_of<Exec>(x));
  }
  static std::unique_ptr<Sink> sink(const Exec& exec, const X& x) {
    static_assert(std::is_same_v<typename X::value_type, T>,
                  "pintuck: the output must be writable");
    return sink_in_memory(device_on<T>(exec), tensor_of<Exec>(x));
  }
};

}  // namespace detail

namespace io {

/// These two decompose an input that need not fit in `memory`, in bytes; 0 takes half of what is
/// free.
template <class T, class Exec>
Tucker<T, typename Exec::memory_space> tucker(const Exec& exec, const Input& input,
                                              const Target& target, const Options& options = {},
                                              Index memory = 0) {
  return detail::Access::make<Tucker<T, typename Exec::memory_space>>(
      *detail::decompose_input<T>(Context(exec, {memory}), input, target, options, std::nullopt)
           .tucker());
}

template <class T, class Exec>
HTucker<T, typename Exec::memory_space> htucker(const Exec& exec, const Input& input,
                                                const Target& target, const Tree& tree = {},
                                                const Options& options = {}, Index memory = 0) {
  return detail::Access::make<HTucker<T, typename Exec::memory_space>>(
      *detail::decompose_input<T>(Context(exec, {memory}), input, target, options, tree).htucker());
}

/// Writes a Tucker or an HTucker as an archive, which appears whole or not at all.
template <class Exec, class Format>
void save(const Exec& exec, const Format& t, const std::string& path, bool overwrite = false) {
  detail::save_model(*detail::device_for(exec, t), {detail::data_of(t)}, path, overwrite);
}

/// The same in far fewer bytes: the arrays are coded, and the file's error against the data stays
/// within the tolerance.
template <class Exec, class Format>
void save(const Exec& exec, const Format& t, const std::string& path, const Tolerance& tolerance,
          bool overwrite = false) {
  if (!tolerance.max_ranks.empty() || tolerance.best_effort)
    detail::reject("saving takes a plain tolerance; truncate first to cap the ranks");
  detail::save_model(*detail::device_for(exec, t), {detail::data_of(t)}, path, overwrite,
                     tolerance.value);
}

template <class T, class Exec>
Tucker<T, typename Exec::memory_space> load_tucker(const Exec& exec, const std::string& path) {
  return detail::Access::make<Tucker<T, typename Exec::memory_space>>(
      *detail::load_model(detail::devices_of(exec), *detail::make_device<T>(exec), path, "tucker")
           .tucker());
}

template <class T, class Exec>
HTucker<T, typename Exec::memory_space> load_htucker(const Exec& exec, const std::string& path) {
  return detail::Access::make<HTucker<T, typename Exec::memory_space>>(
      *detail::load_model(detail::devices_of(exec), *detail::make_device<T>(exec), path, "htucker")
           .htucker());
}

/// For a restart. The file appears whole or not at all, in the place of an earlier state.
template <class Exec, class T, class Memory>
void save(const Exec& /*exec*/, const IncrementalTucker<T, Memory>& history,
          const std::string& path, bool overwrite = false) {
  detail::save_history(*detail::data_of(history), path, overwrite);
}

template <class T, class Exec>
auto load_incremental(const Exec& exec, const std::string& path) {
  auto history = std::make_unique<detail::History>(detail::devices_of(exec), nullptr, Extents());
  detail::load_history(*history, path, std::is_same_v<T, float>);
  return detail::Access::make<IncrementalTucker<T, typename Exec::memory_space>>(
      std::move(history));
}

}  // namespace io
}  // namespace pintuck
