#pragma once

#include <cstdlib>
#include <memory>
#include <optional>
#include <utility>

#include "pintuck/core/box.hpp"

#define PINTUCK_FOR_EACH_SCALAR(INSTANTIATE) INSTANTIATE(float) INSTANTIATE(double)

namespace pintuck::detail {

/// An address in the memory of the execution space. It has no `*` and no `[]`, so code that reads
/// device data on the host does not compile; kernels unwrap it through RawAccess.
template <class T>
class DevicePointer {
 public:
  DevicePointer() = default;
  explicit DevicePointer(T* address) : address_(address) {}
  DevicePointer operator+(Index offset) const { return DevicePointer(address_ + offset); }
  bool operator==(DevicePointer other) const { return address_ == other.address_; }

 private:
  friend struct RawAccess;
  T* address_ = nullptr;
};

/// A strided tensor in device memory. Copies share the entries. A matrix is a tensor of order 2.
template <class T>
struct Tensor {
  DevicePointer<T> data;
  Extents extents;
  Extents strides;
  std::shared_ptr<void> owner;  ///< null for the caller's memory

  /// As a factor or a TTM matrix, the absent tensor stands for the identity.
  bool absent() const { return extents.empty(); }
  int order() const { return count(extents); }
  Index size() const { return product(extents); }
  Index rows() const { return extents[0]; }
  Index columns() const { return extents[1]; }
  Modes layout() const { return layout_of(strides); }

  Tensor block(const Box& box) const {
    Index offset = 0;
    for (int k = 0; k < order(); ++k) offset += box.offsets[k] * strides[k];
    return {box.size() == 0 ? data : data + offset, box.extents, strides, owner};
  }
  Tensor slice(int mode, Index begin, Index length) const {
    Box box = Box::whole(extents);
    box.offsets[mode] = begin;
    box.extents[mode] = length;
    return block(box);
  }
  Tensor permuted(const Modes& modes) const {
    return {data, select(extents, modes), select(strides, modes), owner};
  }
  Tensor transposed() const { return absent() ? *this : permuted({1, 0}); }
  /// The start of this tensor's dense storage, seen with another shape.
  Tensor reshaped(const Extents& shape, const Modes& new_layout = {}) const {
    return {data, shape, dense_strides(shape, new_layout), owner};
  }
  /// A vector, seen as a tensor of this shape that changes along one mode only.
  Tensor along(int mode, const Extents& shape) const {
    Tensor repeated{data, shape, Extents(shape.size(), 0), owner};
    repeated.strides[mode] = strides[0];
    return repeated;
  }
  /// A matrix with its row index split into these extents, the first fastest.
  Tensor split_rows(const Extents& row_extents) const {
    Tensor split{data, row_extents, dense_strides(row_extents), owner};
    for (Index& stride : split.strides) stride *= strides[0];
    split.extents.push_back(columns());
    split.strides.push_back(strides[1]);
    return split;
  }

  /// The single stride that walks these modes, the first fastest, if there is one.
  std::optional<Index> merged_stride(const Modes& modes) const {
    Index first = 1;
    Index length = 1;
    for (const int mode : modes) {
      if (extents[mode] == 1) continue;
      if (length == 1) first = strides[mode];
      if (strides[mode] != first * length) return std::nullopt;
      length *= extents[mode];
    }
    return first;
  }
  bool dense(const Modes& modes) const { return merged_stride(modes) == Index{1}; }

  /// The unfolding with these row and column modes, if BLAS can read it where it lies.
  std::optional<Tensor> as_matrix(const Modes& row_modes, const Modes& column_modes) const {
    constexpr Index blas_limit = (Index{1} << 31) - 1;
    const auto down = merged_stride(row_modes);
    const auto across = merged_stride(column_modes);
    if (!down || !across) return std::nullopt;
    const Index m = product(select(extents, row_modes));
    const Index n = product(select(extents, column_modes));
    if (m > blas_limit || n > blas_limit) return std::nullopt;
    const auto fits = [](Index lead, Index least) { return lead >= least && lead <= blas_limit; };
    if (*down == 1 && (n == 1 || fits(*across, m))) {
      return Tensor{data, {m, n}, {1, n == 1 ? m : *across}, owner};
    }
    if (*across == 1 && fits(*down, n)) return Tensor{data, {m, n}, {*down, 1}, owner};
    return std::nullopt;
  }
};

/// Of a vector for each mode, of which any may be absent.
template <class T>
std::vector<Tensor<T>> parts_in(std::vector<Tensor<T>> vectors, const Box& box) {
  for (int k = 0; k < count(vectors); ++k) {
    if (!vectors[k].absent()) vectors[k] = vectors[k].slice(0, box.offsets[k], box.extents[k]);
  }
  return vectors;
}

}  // namespace pintuck::detail
