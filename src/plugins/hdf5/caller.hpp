#pragma once

namespace pintuck::plugins {

/// The copy of HDF5 that an address lies in: a library, or a program that is linked statically.
class Caller {
 public:
  explicit Caller(void* address);
  Caller(const Caller&) = delete;
  Caller& operator=(const Caller&) = delete;
  ~Caller();

  /// Throws if it has no such function. Another copy's would not know its identifiers.
  template <class Function>
  Function* find(const char* name) const {
    return reinterpret_cast<Function*>(address_of(name));
  }

 private:
  void* address_of(const char* name) const;

  void* address_;
  void* start_ = nullptr;
  void* library_ = nullptr;
};

}  // namespace pintuck::plugins
