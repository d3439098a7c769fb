#pragma once

#include <Kokkos_Core.hpp>

namespace pintuck::runtime {

/// For pintuck's own programs: no warnings on the console, and 0 threads means the default.
inline void initialize_kokkos_quietly(int threads) {
#if KOKKOS_VERSION >= 30700
  Kokkos::InitializationSettings settings;
  settings.set_disable_warnings(true);
  if (threads > 0) settings.set_num_threads(threads);
#else
  Kokkos::InitArguments settings;
  settings.disable_warnings = true;
  if (threads > 0) settings.num_threads = threads;
#endif
  Kokkos::initialize(settings);
}

}  // namespace pintuck::runtime
