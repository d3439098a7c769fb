#pragma once

#include <variant>

#include "pintuck/htucker/data.hpp"
#include "pintuck/tucker/data.hpp"

namespace pintuck::detail {

/// A decomposition in either format.
template <class T>
struct Model {
  std::variant<TuckerData<T>, HTuckerData<T>> data;

  TuckerData<T>* tucker() { return std::get_if<0>(&data); }
  const TuckerData<T>* tucker() const { return std::get_if<0>(&data); }
  HTuckerData<T>* htucker() { return std::get_if<1>(&data); }
  const HTuckerData<T>* htucker() const { return std::get_if<1>(&data); }
  const char* format() const { return tucker() != nullptr ? "tucker" : "htucker"; }

  Approximation& about() {
    return std::visit([](Approximation& t) -> Approximation& { return t; }, data);
  }
  const Approximation& about() const {
    return std::visit([](const Approximation& t) -> const Approximation& { return t; }, data);
  }
  Extents ranks() const {
    return std::visit([](const auto& t) -> Extents { return t.ranks(); }, data);
  }
  Index stored_numbers() const {
    return std::visit([](const auto& t) { return t.stored_numbers(); }, data);
  }
  Expander<T> expander(Device<T>& device, const Box& region) const {
    return std::visit([&](const auto& t) { return t.expander(device, region); }, data);
  }
  /// Collective, if the ranks hold the core between them.
  void gather_core(Device<T>& device) {
    if (TuckerData<T>* t = tucker()) t->gather_core(device);
  }
  void expand(Device<T>& device, const Extents& offsets, const Tensor<T>& out) const {
    std::visit([&](const auto& t) { t.expand(device, offsets, out); }, data);
  }
};

/// The same model on another device.
template <class To, class From>
Model<To> carried_over(Device<From>& from, Device<To>& to, const Model<From>& model) {
  const auto carry = [&](const char* label, const Tensor<From>& x, Index rows) {
    HostMatrix values = from.to_host(x);
    values.rows = rows;
    values.columns = x.size() / rows;
    return to.to_device(label, values).reshaped(x.extents);
  };
  return std::visit([&](const auto& t) { return Model<To>{t.template with_arrays<To>(carry)}; },
                    model.data);
}

}  // namespace pintuck::detail
