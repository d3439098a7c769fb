#pragma once

#include <variant>

#include "binding.hpp"

namespace pintuck::python {

template <class T>
using HostTucker = Tucker<T, Kokkos::HostSpace>;
template <class T>
using HostHTucker = HTucker<T, Kokkos::HostSpace>;

/// One of the library's decompositions, as Python holds it. Results share their arrays.
class Held {
 public:
  using Any =
      std::variant<HostTucker<double>, HostTucker<float>, HostHTucker<double>, HostHTucker<float>>;

  Held() = default;
  explicit Held(Any t)
      : any_(new Any(std::move(t)), [](const Any* old) {
          // A program that runs Kokkos itself may have ended it by now.
          if (Kokkos::is_initialized()) delete old;
        }) {}

  const Any& any() const { return *any_; }
  const Decomposition& about() const {
    return std::visit([](const Decomposition& t) -> const Decomposition& { return t; }, any());
  }

 private:
  std::shared_ptr<const Any> any_;
};

/// Of work(execution space).
template <class Work>
Held made_by(const Work& work) {
  Held made;
  run([&](const auto& exec) { made = Held(work(exec)); });
  return made;
}

}  // namespace pintuck::python
