#include <algorithm>
#include <array>
#include <cstring>

#include "pintuck/core/error.hpp"
#include "pintuck/repack/copy.hpp"

namespace pintuck::detail {
namespace {

using hdf5::Handle;

/// Calls `ask(buffer, size)` first for the length, as HDF5 gives names.
template <class Ask>
std::string name_from(const Ask& ask) {
  const auto length = ask(nullptr, 0);
  hdf5::check(length);
  std::string name(length + 1, '\0');
  hdf5::check(ask(name.data(), name.size()));
  name.pop_back();
  return name;
}

/// NetCDF-4 numbers its variables and attributes in the order of their creation.
H5_index_t order_of(unsigned flags) {
  return (flags & H5P_CRT_ORDER_TRACKED) != 0 ? H5_INDEX_CRT_ORDER : H5_INDEX_NAME;
}

void copy_orders(hid_t group, hid_t settings) {
  const Handle own(H5Gget_create_plist(group));
  unsigned flags = 0;
  hdf5::check(H5Pget_link_creation_order(own, &flags));
  hdf5::check(H5Pset_link_creation_order(settings, flags));
  hdf5::check(H5Pget_attr_creation_order(own, &flags));
  hdf5::check(H5Pset_attr_creation_order(settings, flags));
}

/// First all objects, and then their values and attributes, which may refer to any of them.
class Hdf5Copier {
 public:
  Hdf5Copier(hid_t from, hid_t to, const ChunkFormats& coded) : from_(from), to_(to) {
    for (const auto& [name, format] : coded) coded_.emplace("/" + stored_name(from, name), format);
  }

  void run() {
    paths_.emplace(address_of("/"), "/");
    create_members("");
    for (const auto& [address, path] : paths_) {
      naming(path, [&, &path = path] {
        const Handle object(H5Oopen(from_, path.c_str(), H5P_DEFAULT));
        const Handle copy(H5Oopen(to_, path.c_str(), H5P_DEFAULT));
        copy_attributes(object, copy);
        if (H5Iget_type(object) != H5I_DATASET || coded_.count(path) > 0) return;
        is_copied_as_stored(object) ? check_stored_copy(object, copy) : copy_values(object, copy);
      });
    }
    for (const auto& [address, name] : types_)
      hdf5::check(H5Ldelete(to_, name.c_str(), H5P_DEFAULT));
  }

 private:
  static void naming(const std::string& path, const std::function<void()>& work) {
    try {
      work();
    } catch (const Error& error) {
      fail("'", path.substr(1), "': ", error.what());
    }
  }

  /// The copy of a committed type. It has a name of its own for now, since its turn may come later.
  const std::string& committed(hid_t type) {
    hobj_ref_t address{};
    hdf5::check(H5Rcreate(&address, type, ".", H5R_OBJECT, -1));
    const auto [entry, is_new] =
        types_.emplace(address, text("/pintuck's copy of type ", types_.size()));
    if (is_new)
      hdf5::check(H5Tcommit2(to_, entry->second.c_str(), Handle(H5Tcopy(type)), H5P_DEFAULT,
                             H5P_DEFAULT, H5P_DEFAULT));
    return entry->second;
  }
  Handle in_the_copy(hid_t type) {
    return Handle(H5Tcommitted(type) > 0 ? H5Topen2(to_, committed(type).c_str(), H5P_DEFAULT)
                                         : H5Tcopy(type));
  }

  /// The values of external and virtual datasets lie in other files, which must not be written.
  static bool lies_elsewhere(hid_t dataset) {
    const Handle storage(H5Dget_create_plist(dataset));
    return H5Pget_external_count(storage) != 0 || H5Pget_layout(storage) == H5D_VIRTUAL;
  }
  /// Then its filters need not be there, none loses again, and none changes its parameters.
  static bool is_copied_as_stored(hid_t dataset) {
    const Handle type(H5Dget_type(dataset));
    return !hdf5::filters_of(dataset).empty() && H5Tdetect_class(type, H5T_REFERENCE) <= 0 &&
           H5Tdetect_class(type, H5T_VLEN) <= 0 && !has_variable_text(type);
  }
  static bool has_variable_text(hid_t type) {
    const H5T_class_t kind = H5Tget_class(type);
    if (kind == H5T_ARRAY) return has_variable_text(Handle(H5Tget_super(type)));
    for (int i = 0; kind == H5T_COMPOUND && i < H5Tget_nmembers(type); ++i) {
      if (has_variable_text(Handle(H5Tget_member_type(type, i)))) return true;
    }
    return H5Tis_variable_str(type) > 0;
  }

  /// An object's reference is its address, whatever path leads to it.
  hobj_ref_t address_of(const std::string& path) const {
    hobj_ref_t address{};
    hdf5::check(H5Rcreate(&address, from_, path.c_str(), H5R_OBJECT, -1));
    return address;
  }

  void create_members(const std::string& parent) {
    const Handle group(H5Gopen2(from_, (parent + "/").c_str(), H5P_DEFAULT));
    unsigned flags = 0;
    hdf5::check(H5Pget_link_creation_order(Handle(H5Gget_create_plist(group)), &flags));
    std::vector<std::pair<std::string, H5L_info_t>> links;
    const auto note = [](hid_t /*group*/, const char* name, const H5L_info_t* link,
                         void* list) -> herr_t {
      static_cast<decltype(links)*>(list)->emplace_back(name, *link);
      return 0;
    };
    hdf5::check(H5Literate(group, order_of(flags), H5_ITER_INC, nullptr, note, &links));
    for (const auto& [name, link] : links) {
      const std::string path = text(parent, "/", name);
      if (link.type != H5L_TYPE_HARD) {
        copy_link(path, link);
      } else if (const auto [known, is_new] = paths_.emplace(address_of(path), path); is_new) {
        create_object(path);
      } else {
        hdf5::check(H5Lcreate_hard(to_, known->second.c_str(), to_, path.c_str(), H5P_DEFAULT,
                                   H5P_DEFAULT));
      }
    }
  }

  void copy_link(const std::string& path, const H5L_info_t& link) const {
    std::vector<char> value(link.u.val_size + 1);
    hdf5::check(H5Lget_val(from_, path.c_str(), value.data(), link.u.val_size, H5P_DEFAULT));
    hdf5::check(link.type == H5L_TYPE_SOFT
                    ? H5Lcreate_soft(value.data(), to_, path.c_str(), H5P_DEFAULT, H5P_DEFAULT)
                    : H5Lcreate_ud(to_, path.c_str(), link.type, value.data(), link.u.val_size,
                                   H5P_DEFAULT, H5P_DEFAULT));
  }

  void create_object(const std::string& path) {
    const Handle object(H5Oopen(from_, path.c_str(), H5P_DEFAULT));
    if (H5Iget_type(object) == H5I_GROUP) {
      const Handle settings(H5Pcreate(H5P_GROUP_CREATE));
      copy_orders(object, settings);
      Handle(H5Gcreate2(to_, path.c_str(), H5P_DEFAULT, settings, H5P_DEFAULT)).close();
      return create_members(path);
    }
    naming(path, [&] {
      if (H5Iget_type(object) == H5I_DATATYPE)
        return hdf5::check(H5Lcreate_hard(to_, committed(object).c_str(), to_, path.c_str(),
                                          H5P_DEFAULT, H5P_DEFAULT));
      coded_.count(path) == 0 && is_copied_as_stored(object) ? copy_as_stored(object, path)
                                                             : create_dataset(object, path);
    });
  }

  void copy_as_stored(hid_t dataset, const std::string& path) {
    const Handle settings(H5Pcreate(H5P_OBJECT_COPY));
    unsigned flags = H5O_COPY_WITHOUT_ATTR_FLAG;
    if (const Handle type(H5Dget_type(dataset)); H5Tcommitted(type) > 0) {
      flags |= H5O_COPY_MERGE_COMMITTED_DTYPE_FLAG;
      hdf5::check(H5Padd_merge_committed_dtype_path(settings, committed(type).c_str()));
    }
    hdf5::check(H5Pset_copy_object(settings, flags));
    hdf5::check(H5Ocopy(from_, path.c_str(), to_, path.c_str(), settings, H5P_DEFAULT));
  }

  static Handle with_the_fill_of(hid_t other, hid_t type) {
    Handle storage(H5Pcreate(H5P_DATASET_CREATE));
    H5D_fill_value_t status = H5D_FILL_VALUE_UNDEFINED;
    hdf5::check(H5Pfill_value_defined(other, &status));
    if (status != H5D_FILL_VALUE_USER_DEFINED) return storage;
    const Handle own(H5Tcopy(type));
    std::vector<char> fill(H5Tget_size(own));
    hdf5::check(H5Pget_fill_value(other, own, fill.data()));
    hdf5::check(H5Pset_fill_value(storage, own, fill.data()));
    return storage;
  }

  void create_dataset(hid_t object, const std::string& path) {
    Handle storage(H5Dget_create_plist(object));
    Handle space(H5Dget_space(object));
    if (lies_elsewhere(object)) {
      storage = with_the_fill_of(storage, Handle(H5Dget_type(object)));
      const Extents shape = hdf5::shape_of(object);
      if (!shape.empty())
        space = Handle(H5Screate_simple(
            count(shape), std::vector<hsize_t>(shape.begin(), shape.end()).data(), nullptr));
    }
    if (const auto found = coded_.find(path); found != coded_.end()) {
      const Extents& chunk = found->second.shape;
      const std::vector<unsigned> parameters = found->second.parameters_for_hdf5();
      if (H5Pget_nfilters(storage) > 0) hdf5::check(H5Premove_filter(storage, H5Z_FILTER_ALL));
      hdf5::check(H5Pset_chunk(storage, count(chunk),
                               std::vector<hsize_t>(chunk.begin(), chunk.end()).data()));
      hdf5::check(H5Pset_alloc_time(storage, H5D_ALLOC_TIME_INCR));
      hdf5::check(H5Pset_filter(storage, hdf5_filter_id, H5Z_FLAG_MANDATORY, parameters.size(),
                                parameters.data()));
    } else {
      hdf5::require_filters(object);
    }
    Handle(H5Dcreate2(to_, path.c_str(), in_the_copy(Handle(H5Dget_type(object))), space,
                      H5P_DEFAULT, storage, H5P_DEFAULT))
        .close();
  }

  void copy_attributes(hid_t object, hid_t copy) {
    const H5I_type_t kind = H5Iget_type(object);
    unsigned flags = 0;
    hdf5::check(
        H5Pget_attr_creation_order(Handle(kind == H5I_GROUP     ? H5Gget_create_plist(object)
                                          : kind == H5I_DATASET ? H5Dget_create_plist(object)
                                                                : H5Tget_create_plist(object)),
                                   &flags));
    for (const std::string& name : hdf5::attribute_names(object, order_of(flags))) {
      const Handle attribute(H5Aopen(object, name.c_str(), H5P_DEFAULT));
      const Handle type(H5Tcopy(Handle(H5Aget_type(attribute))));
      const Handle space(H5Aget_space(attribute));
      const Handle twin(H5Acreate2(copy, name.c_str(), in_the_copy(Handle(H5Aget_type(attribute))),
                                   space, H5P_DEFAULT, H5P_DEFAULT));
      pass_through(
          type, space, [&](void* values) { hdf5::check(H5Aread(attribute, type, values)); },
          [&](const void* values) { hdf5::check(H5Awrite(twin, type, values)); });
    }
  }

  void copy_values(hid_t dataset, hid_t copy) const {
    if (H5Sget_simple_extent_npoints(Handle(H5Dget_space(dataset))) == 0 ||
        (!lies_elsewhere(dataset) && H5Dget_storage_size(dataset) == 0))
      return;
    const Handle type(H5Tcopy(Handle(H5Dget_type(dataset))));
    const Extents shape = hdf5::shape_of(dataset);
    const Modes layout = last_fastest(count(shape));
    const Extents chunk = hdf5::chunk_of(dataset);
    const Extents tile =
        chunk.empty()
            ? tile_extents(shape, layout, (Index{1} << 23) / static_cast<Index>(H5Tget_size(type)))
            : chunk;
    for_each_tile(Box::whole(shape), tile, layout, [&](const Box& box) {
      if (!chunk.empty() && stored_size(dataset, box) == 0) return;
      const hsize_t entries = box.size();
      pass_through(
          type, Handle(H5Screate_simple(1, &entries, nullptr)),
          [&](void* values) { hdf5::read_box(dataset, box, type, values); },
          [&](const void* values) { hdf5::write_box(copy, box, type, values); });
    });
  }

  /// 0 for a chunk that was never written.
  static hsize_t stored_size(hid_t dataset, const Box& box) {
    hsize_t size = 0;
    return H5Dget_chunk_storage_size(
               dataset, std::vector<hsize_t>(box.offsets.begin(), box.offsets.end()).data(),
               &size) < 0
               ? 0
               : size;
  }
  /// With the filters that it has skipped.
  static std::pair<std::uint32_t, std::vector<char>> stored_chunk(hid_t dataset, const Box& box) {
    std::pair<std::uint32_t, std::vector<char>> chunk{0, stored_size(dataset, box)};
    const std::vector<hsize_t> corner(box.offsets.begin(), box.offsets.end());
    if (chunk.second.empty()) return chunk;
#if H5_VERSION_GE(2, 0, 0)
    std::size_t room = chunk.second.size();
    hdf5::check(H5Dread_chunk2(dataset, H5P_DEFAULT, corner.data(), &chunk.first,
                               chunk.second.data(), &room));
#else
    hdf5::check(
        H5Dread_chunk(dataset, H5P_DEFAULT, corner.data(), &chunk.first, chunk.second.data()));
#endif
    return chunk;
  }

  static void check_stored_copy(hid_t dataset, hid_t copy) {
    const Extents shape = hdf5::shape_of(dataset);
    bool same = hdf5::filters_of(dataset) == hdf5::filters_of(copy) &&
                H5Dget_storage_size(dataset) == H5Dget_storage_size(copy);
    if (H5Dget_storage_size(dataset) > 0)
      for_each_tile(Box::whole(shape), hdf5::chunk_of(dataset), last_fastest(count(shape)),
                    [&](const Box& box) {
                      same = same && stored_chunk(dataset, box) == stored_chunk(copy, box);
                    });
    if (!same) fail("its copy differs from it");
  }

  void pass_through(hid_t type, hid_t space, const std::function<void(void*)>& read,
                    const std::function<void(const void*)>& write) const {
    const hssize_t n = H5Sget_simple_extent_npoints(space);
    if (n <= 0) return;
    std::vector<char> values(n * H5Tget_size(type));
    read(values.data());
    redirect(type, values.data(), n);
    write(values.data());
    hdf5::check(H5Dvlen_reclaim(type, space, H5P_DEFAULT, values.data()));
  }

  /// Makes the references among these values point into the copy.
  void redirect(hid_t type, char* values, std::size_t n) const {
    if (H5Tdetect_class(type, H5T_REFERENCE) <= 0) return;
    const H5T_class_t kind = H5Tget_class(type);
    const std::size_t size = H5Tget_size(type);
    for (char* value = values; value < values + n * size; value += size) {
      if (kind == H5T_REFERENCE) {
        redirect_one(H5Tequal(type, H5T_STD_REF_DSETREG) > 0 ? H5R_DATASET_REGION : H5R_OBJECT,
                     value, size);
      } else if (kind == H5T_COMPOUND) {
        for (int i = 0; i < H5Tget_nmembers(type); ++i)
          redirect(Handle(H5Tget_member_type(type, i)), value + H5Tget_member_offset(type, i), 1);
      } else if (const Handle element(H5Tget_super(type)); kind == H5T_ARRAY) {
        redirect(element, value, size / H5Tget_size(element));
      } else {
        hvl_t list{};
        std::memcpy(&list, value, sizeof list);
        redirect(element, static_cast<char*>(list.p), list.len);
      }
    }
  }

  void redirect_one(H5R_type_t kind, char* reference, std::size_t size) const {
    if (size > sizeof(hdset_reg_ref_t))
      fail("it holds references of HDF5 1.12, which cannot be copied");
    if (std::all_of(reference, reference + size, [](char byte) { return byte == 0; })) return;
    alignas(hobj_ref_t) std::array<char, sizeof(hdset_reg_ref_t)> aligned{};
    std::memcpy(aligned.data(), reference, size);
    if (kind == H5R_OBJECT) {
      hobj_ref_t address{};
      std::memcpy(&address, reference, sizeof address);
      aligned = {};
      // One to a deleted object becomes a null reference.
      if (const auto found = paths_.find(address); found != paths_.end())
        hdf5::check(H5Rcreate(aligned.data(), to_, found->second.c_str(), kind, -1));
    } else {
      const std::string path = name_from([&](char* name, std::size_t room) {
        return H5Rget_name(from_, kind, aligned.data(), name, room);
      });
      const Handle region(H5Rget_region(from_, kind, aligned.data()));
      hdf5::check(H5Rcreate(aligned.data(), to_, path.c_str(), kind, region));
    }
    std::memcpy(reference, aligned.data(), size);
  }

  hid_t from_;
  hid_t to_;
  ChunkFormats coded_;
  std::map<hobj_ref_t, std::string> paths_;
  std::map<hobj_ref_t, std::string> types_;
};

}  // namespace

std::string stored_name(hid_t file, const std::string& path) {
  std::string hidden = path;
  hidden.insert(path.rfind('/') + 1, hdf5::netcdf_name_prefix);
  return hdf5::has_link(file, hidden) ? hidden : path;
}

void copy_hdf5(const std::string& input, const OutputFile& output, const ChunkFormats& coded) {
  const Handle from = hdf5::open_file(input);
  hsize_t user_block = 0;
  hdf5::check(H5Pget_userblock(Handle(H5Fget_create_plist(from)), &user_block));
  const Handle settings(H5Pcreate(H5P_FILE_CREATE));
  hdf5::check(H5Pset_userblock(settings, user_block));
  copy_orders(Handle(H5Gopen2(from, "/", H5P_DEFAULT)), settings);
  Handle to(
      H5Fcreate(output.temporary().c_str(), H5F_ACC_TRUNC, settings, hdf5::access_for_copies()));
  Hdf5Copier(from, to, coded).run();
  hdf5::check(H5Fflush(to, H5F_SCOPE_GLOBAL));
  to.close();
  const std::string start = File(input, File::reading).read_text(0, static_cast<Index>(user_block));
  File(output.temporary(), File::writing, output.path()).write(0, start.data(), count(start));
}

}  // namespace pintuck::detail
