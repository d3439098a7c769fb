#pragma once

// A block's values as the indices of a quantiser, and those indices as bytes.

#include "pintuck/codec/block/lorenzo.hpp"
#include "pintuck/codec/block/quantised_block.hpp"

namespace pintuck::detail::codec {

/// A quantiser with its table, if it has one, on the host and on the device.
template <class T>
struct Levels {
  coding::ValueQuantiser quantiser;
  std::vector<double> table = {};
  Tensor<T> on_device = {};

  static Levels of_table(Workspace<T>& work, std::vector<double> table) {
    Levels levels{{coding::ValueQuantiser::table}, std::move(table)};
    levels.quantiser.size = count(levels.table);
    levels.on_device =
        work.upload(levels.table.data(), count(levels.table) * Index{sizeof(double)});
    levels.quantiser.entries = address_as<double>(levels.on_device);
    return levels;
  }
  coding::ValueQuantiser on_host() const {
    coding::ValueQuantiser copy = quantiser;
    copy.entries = table.data();
    return copy;
  }

  void write(Writer& out) const {
    out.number(quantiser.kind);
    if (!table.empty()) out.number(count(table));
    for (const double value : table) out.real(value);
    if (quantiser.kind != coding::ValueQuantiser::uniform) return;
    for (const double value :
         {quantiser.origin, quantiser.step, quantiser.finish.low, quantiser.finish.high})
      out.real(value);
  }
  static Levels read(Workspace<T>& work, bool to_float, Reader& in) {
    using coding::ValueQuantiser;
    const auto kind = static_cast<ValueQuantiser::Kind>(
        in.number(0, ValueQuantiser::table, "the kind of a quantiser"));
    if (kind == ValueQuantiser::doubles && to_float) damaged("a block of floats holds doubles");
    if (kind == ValueQuantiser::table) {
      std::vector<double> table(in.number(1, in.left(), "the length of a table"));
      for (double& value : table) value = in.finite("a value of a table");
      return of_table(work, std::move(table));
    }
    if (kind != ValueQuantiser::uniform) return {{kind}};
    return {{kind,
             in.finite("an origin"),
             in.finite("a step"),
             {in.finite("a least value"), in.finite("a greatest value"), to_float}}};
  }
};

/// Whether the lane coder can take the indices of this block.
template <class T>
bool has_short_indices(const Block<T>& block, const coding::ValueQuantiser& quantiser) {
  if (quantiser.kind != coding::ValueQuantiser::uniform)
    return quantiser.kind != coding::ValueQuantiser::doubles;
  const double reach = std::max(std::abs(block.valid.low - quantiser.origin),
                                std::abs(block.valid.high - quantiser.origin));
  return std::isnormal(1 / quantiser.step) && reach / quantiser.step < 0x1p29;
}

template <class T>
struct Indices {
  Tensor<T> buffer;  ///< with room for the lane coder's padding, so that it can use this again
  Tensor<T> integers;
  coding::Residual residual = {};
  Index changed = 0;
  std::vector<double> examples = {};  ///< of values that have changed

  Indices(Workspace<T>& work, const Tensor<T>& x, const coding::ValueQuantiser& quantiser,
          double scale, bool in_vectors = false)
      : buffer(work.take({x.size() + x.size() / 8})),
        integers(buffer.slice(0, 0, x.size()).reshaped(x.extents)) {
    for (const auto& part : work.collect(coding::QuantiseValues<T>{
             values_of(x), integers_of(integers), x.size(), quantiser, scale, in_vectors})) {
      residual.add(part.residual);
      changed += part.changed;
      if (part.changed > 0 && quantiser.kind == coding::ValueQuantiser::table)
        examples.push_back(part.example);
    }
  }
};

template <class T>
CodedBlock in_predicted_form(Workspace<T>& work, const Block<T>& block, const Levels<T>& levels,
                             const Indices<T>& indices, const coding::LaneGrid& grid,
                             const Predictor& predictor, bool may_change_the_indices) {
  Writer out = block.start(Form::predicted);
  out.append(block.mask);
  levels.write(out);
  write_lanes(work, indices.integers, block.has_holes() ? mask_of(work, block.x, NAN) : Tensor<T>{},
              grid, &predictor, out, may_change_the_indices ? indices.buffer : Tensor<T>{});
  return block.result(std::move(out), indices.residual);
}

/// Changes the indices.
template <class T>
CodedBlock in_lorenzo_form(Workspace<T>& work, const Block<T>& block, const Levels<T>& levels,
                           const Indices<T>& indices, const Lorenzo& lorenzo) {
  Writer out = block.start(Form::lorenzo);
  levels.write(out);
  write_lorenzo(work, indices.integers, lorenzo, false, Effort::best, out);
  out.append(block.mask);
  return block.result(std::move(out), indices.residual);
}

}  // namespace pintuck::detail::codec
