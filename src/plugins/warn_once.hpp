#pragma once

#include <cstdio>
#include <mutex>
#include <set>
#include <string>

namespace pintuck::plugins {

/// Once in a process for each subject. A plugin has no other way to reach the user.
inline void warn_once(const std::string& subject, const std::string& message) {
  // Never destroyed, since a host may close its files while the process exits.
  static auto& mutex = *new std::mutex;
  static auto& said = *new std::set<std::string>;
  const std::lock_guard lock(mutex);
  if (said.insert(subject).second) std::fprintf(stderr, "pintuck: warning: %s\n", message.c_str());
}

}  // namespace pintuck::plugins
