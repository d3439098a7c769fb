#include <zlib.h>

#include <deque>
#include <map>
#include <set>

#include "pintuck/formats/netcdf/json_values.hpp"
#include "pintuck/formats/netcdf/pieces.hpp"
#include "pintuck/formats/text.hpp"

namespace pintuck::detail::netcdf {
namespace {

bool is_unlimited(int group, int dimension) {
  do {
    int n = 0;
    check(nc_inq_unlimdims(group, &n, nullptr));
    std::vector<int> unlimited(n + 1);
    check(nc_inq_unlimdims(group, &n, unlimited.data()));
    unlimited.pop_back();
    if (contains(unlimited, dimension)) return true;
  } while (nc_inq_grp_parent(group, &group) == NC_NOERR);
  return false;
}

Attachment attachment_of(const std::shared_ptr<OpenFile>& file, const std::string& path,
                         const Variable& v, const std::string& name) {
  const auto read_all = [file, path, v, name](const std::function<void(const Piece&)>& visit) {
    const Modes layout = last_fastest(count(v.shape));
    // Pieces run along the rows, which cross all the chunks that lie side by side.
    Index side_by_side = 1;
    const Extents chunk = v.chunk();
    for (int k = 1; k < count(chunk); ++k) side_by_side *= ceil_div(v.shape[k], chunk[k]);
    constexpr Index most_cached = Index{1} << 23;
    hdf5::on_file("read", path, [&] {
      v.keep_chunks(std::clamp<Index>(most_cached / product(chunk), 1, side_by_side));
    });
    for_each_tile(Box::whole(v.shape), tile_extents(v.shape, layout, most_entries_in_a_piece),
                  layout, [&](const Box& box) {
                    Piece piece{name, box, codec::Bytes(box.size() * type_bytes(v.type))};
                    hdf5::on_file("read", path, [&] {
                      v.check_read(nc_get_vara(v.group, v.id, sizes(box.offsets).data(),
                                               sizes(box.extents).data(), piece.values.data()));
                    });
                    visit(piece);
                  });
  };
  return {[=](const Attachment::Visitor& visit) {
            read_all([&](const Piece& piece) { visit(piece.packed()); });
          },
          name, saturating_product({saturating_product(v.shape), type_bytes(v.type)}),
          [=] {
            uLong sum = 0;
            read_all([&](const Piece& piece) {
              sum = crc32_z(sum, reinterpret_cast<const Bytef*>(piece.values.data()),
                            piece.values.size());
            });
            return static_cast<std::uint32_t>(sum);
          }};
}

/// The output has no groups, so whatever comes along gets a name of its own there.
class FlatNames {
 public:
  /// The second is true the first time.
  std::pair<std::string, bool> of(std::pair<int, int> key, const std::string& wanted) {
    const auto [entry, is_new] = names_.emplace(key, legal_name(wanted));
    while (is_new && !taken_.insert(entry->second).second) entry->second += "_";
    return {entry->second, is_new};
  }

 private:
  std::map<std::pair<int, int>, std::string> names_;
  std::set<std::string> taken_;
};

class Describer {
 public:
  json dimensions_of(const Variable& v) {
    json names = json::array();
    for (int k = 0; k < count(v.shape); ++k) {
      names.push_back(dimensions_.of({0, v.dimensions[k]}, v.dimension_names[k]).first);
      const std::optional<Variable> axis = v.find(v.dimension_names[k]);
      if (axis && contains(axis->dimensions, v.dimensions[k])) name_of(*axis);
    }
    return names;
  }

  /// The variable is put on the list of those that are wanted, the first time.
  std::string name_of(const Variable& v) {
    const auto [name, is_new] = variables_.of({v.group, v.id}, v.name);
    if (is_new) wanted.push_back(v);
    return name;
  }

  /// With the paths in its links replaced by the names in the output.
  json linked_attributes(const Variable& v) {
    json attributes = attributes_of(v.group, v.id);
    for (json& attribute : attributes) {
      for (const Link& link : links) {
        if (attribute["name"] != link.attribute) continue;
        std::string renamed;
        bool changed = false;
        for (std::string word : words_in(v.text_attribute(link.attribute))) {
          const std::string path = link.variable_in(word);
          const std::optional<Variable> found = path.empty() ? std::nullopt : v.find(path);
          if (found && name_of(*found) != path) {
            word.replace(0, path.size(), name_of(*found));
            changed = true;
          }
          renamed += (renamed.empty() ? "" : " ") + word;
        }
        if (changed) attribute.update({{"type", NC_CHAR}, {"values", text_as_json(renamed)}});
      }
    }
    return attributes;
  }

  std::deque<Variable> wanted;

 private:
  FlatNames variables_;
  FlatNames dimensions_;
};

}  // namespace

void describe(const std::shared_ptr<OpenFile>& file, const std::string& path,
              const Variable& variable, DatasetInfo& info) {
  Describer describer;
  json all{{"name", describer.name_of(variable)},
           {"type", variable.type},
           {"dimensions", json::array()},
           {"global_attributes", attributes_of(file->id, NC_GLOBAL)},
           {"coordinates", json::array()}};
  const json names = describer.dimensions_of(variable);
  for (int k = 0; k < count(variable.shape); ++k)
    all["dimensions"].push_back(
        {{"name", names[k]}, {"unlimited", is_unlimited(variable.group, variable.dimensions[k])}});
  all["attributes"] = describer.linked_attributes(variable);

  for (std::size_t i = 1; i < describer.wanted.size(); ++i) {
    const Variable& v = describer.wanted[i];
    if (v.type > NC_STRING) {
      info.notes.push_back("'" + v.name + "' has a user-defined type, and does not come along");
      continue;
    }
    const std::string name = describer.name_of(v);
    json coordinate{{"name", name},
                    {"type", v.type},
                    {"dimensions", describer.dimensions_of(v)},
                    {"shape", v.shape},
                    {"attributes", describer.linked_attributes(v)}};
    constexpr Index most_entries_as_json = 1024;
    const Index entries = saturating_product(v.shape);
    if (entries > most_entries_as_json && v.type != NC_STRING) {
      info.attachments.push_back(attachment_of(file, path, v, name));
    } else {
      coordinate["values"] = values_of(v.type, entries, [&](void* to) {
        v.check_read(nc_get_var(v.group, v.id, to));
        return NC_NOERR;
      });
    }
    all["coordinates"].push_back(coordinate);
  }
  info.metadata = all.dump();
}

}  // namespace pintuck::detail::netcdf
