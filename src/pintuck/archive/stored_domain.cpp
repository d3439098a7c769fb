#include "pintuck/archive/stored_domain.hpp"

#include "pintuck/source/masks.hpp"

namespace pintuck::detail {

void write_weights(hid_t file, const Domain& domain) {
  for (int k = 0; k < count(domain.weights); ++k) {
    write_list(file, text("weights/", k), domain.weights[k]);
    write_list(file, text("roots/", k), domain.roots[k]);
  }
}

Domain read_weights(const CheckedReader& reader, const Extents& shape) {
  Domain domain;
  for (int k = 0; k < count(shape); ++k) {
    if (!hdf5::has_link(reader.file(), text("weights/", k))) continue;
    const auto list = [&](const char* group) {
      return reader.list<std::vector<double>>(text(group, k), Extents{shape[k]});
    };
    set_weights(domain, count(shape), k, list("weights/"), list("roots/"));
  }
  return complete_domain(shape, domain, 0);
}

void write_scaling(hid_t file, const Scaling& scaling) {
  hdf5::write_attribute(file, "scaling", scaling.kind);
  write_number<Index>(file, "scale_mode", scaling.mode);
  write_list(file, "scale", scaling.scale);
  write_list(file, "shift", scaling.shift);
}

std::optional<Scaling> read_scaling(const CheckedReader& reader, const Extents& shape) {
  if (!reader.has("scaling")) return std::nullopt;
  const auto mode = static_cast<int>(reader.number<Index>("scale_mode", 0, count(shape) - 1));
  // A history without steps has not fitted its scaling yet.
  if (reader.has("pintuck_history_version") && !hdf5::has_link(reader.file(), "norms") &&
      !hdf5::has_link(reader.file(), "scale"))
    return Scaling{reader.word("scaling"), mode, {}, {}};
  return Scaling{reader.word("scaling"), mode,
                 reader.list<std::vector<double>>("scale", Extents{shape[mode]}),
                 reader.list<std::vector<double>>("shift", Extents{shape[mode]})};
}

MaskReader mask_reader(const Mask& mask) {
  return [mask](const Box& box, const Extents& /*all_one*/) { return bytes_in(mask, box); };
}

void write_mask(hid_t file, const Extents& shape, const MaskReader& mask, const Modes& layout,
                const DeviceTraits& traits) {
  hdf5::write_attribute(file, "mask_shape", H5T_NATIVE_INT64, shape.data(), count(shape));
  const Extents tile = mask_tile(shape, layout, traits);
  hdf5::Handle dataset = hdf5::create_dataset(file, "mask", H5T_NATIVE_UINT8, shape, tile, true);
  for_each_tile(Box::whole(shape), tile, layout, [&](const Box& box) {
    hdf5::write_box(dataset, box, H5T_NATIVE_UINT8, mask(box, {}).data());
  });
  dataset.close();
}

Extents stored_mask_shape(const CheckedReader& reader, const Extents& shape) {
  Extents stored = reader.has("mask_shape") ? reader.integers("mask_shape") : shape;
  if (!std::equal(stored.begin(), stored.end(), shape.begin(), shape.end(),
                  [](Index m, Index n) { return m == 1 || m == n; }))
    fail("its mask of shape ", shape_text(stored), " does not fit its own");
  reader.open("mask", stored);
  return stored;
}

Mask read_mask(const CheckedReader& reader, const Extents& shape) {
  const Extents stored = stored_mask_shape(reader, shape);
  const hdf5::Handle dataset = reader.open("mask", stored);
  const Modes layout = last_fastest(count(shape));
  std::vector<bool> bits;
  bits.reserve(product(stored));
  for_each_tile(Box::whole(stored), tile_extents(stored, layout, 32 * chunk_entries), layout,
                [&](const Box& box) {
                  std::vector<std::uint8_t> bytes(box.size());
                  hdf5::read_box(dataset, box, H5T_NATIVE_UINT8, bytes.data());
                  bits.insert(bits.end(), bytes.begin(), bytes.end());
                });
  return {stored, std::move(bits)};
}

}  // namespace pintuck::detail
