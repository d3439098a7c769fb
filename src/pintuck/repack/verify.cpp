#include "pintuck/core/target.hpp"
#include "pintuck/formats/netcdf/json_values.hpp"
#include "pintuck/repack/loss_attributes.hpp"

namespace pintuck {
namespace detail {
namespace {

using Visit = std::function<void(const std::byte* original, const std::byte* repacked, Index n)>;

void for_each_pair_of_tiles(const Resources& resources, const StoredVariable& original,
                            const StoredVariable& repacked, const Visit& visit) {
  const Index cache = resources.settings().memory / 4;
  const StoredVariable::Read read_original = original.open(cache);
  const StoredVariable::Read read_repacked = repacked.open(cache);
  const Modes layout = last_fastest(count(original.shape));
  const Extents tile = tile_extents(original.shape, layout, resources.tile_entries() / 8);
  std::vector<std::byte> before(product(tile) * original.width);
  std::vector<std::byte> after(before.size());
  for_each_tile(Box::whole(original.shape), tile, layout, [&](const Box& box) {
    read_original(box, before.data());
    read_repacked(box, after.data());
    visit(before.data(), after.data(), box.size());
    resources.progress("reading", box.size(), original.entries());
  });
}

/// Sets the measured errors, and returns what is wrong.
std::string compare(const Resources& resources, const StoredFile& file,
                    const StoredVariable& original, const StoredVariable& repacked,
                    Repacked& result) {
  if (original.shape != repacked.shape)
    return text("its shape is ", shape_text(repacked.shape), " and not ",
                shape_text(original.shape));
  if (!original.type || original.entries() == 0) return result.reason = "no numbers to compare", "";
  if (!repacked.type || repacked.type->name() != original.type->name() ||
      (repacked.type->swapped != original.type->swapped && original.width > 1))
    return "its type has changed";
  if (!result.coded) {
    bool same = true;
    for_each_pair_of_tiles(resources, original, repacked,
                           [&](const std::byte* a, const std::byte* b, Index n) {
                             same = same && std::equal(a, a + n * original.width, b);
                           });
    return same ? "" : "it should be exact, and differs";
  }
  PackedVariable packed(file, original);
  ChunkFormat& format = packed.format;
  if (const std::vector<unsigned>& words = repacked.pintuck_parameters; !words.empty()) {
    const ChunkFormat own = ChunkFormat::of(words.data(), words.size());
    format.fills.insert(format.fills.end(), own.fills.begin(), own.fills.end());
    format.options.keep = own.options.keep;
  }
  const Target target = parse_coding(result.target).target;
  Coding promised{packed.in_stored_numbers(target, {}), format.options};
  const ValueType type = format.value_type();
  codec::Differences found;
  for_each_pair_of_tiles(
      resources, original, repacked,
      [&](const std::byte* a, const std::byte* b, Index n) { found.add(promised, type, a, b, n); });
  packed.publish(found, result);
  promised.target = packed.in_stored_numbers(target, found.original);
  return found.broken_promise(promised, found.original);
}

}  // namespace
}  // namespace detail

using namespace detail;

std::optional<std::vector<Repacked>> inspect_repacked(const std::string& path) {
  if (!StoredFile::is_one(path)) return std::nullopt;
  const StoredFile file(path);
  if (!was_repacked(file)) return std::nullopt;
  std::vector<Repacked> variables;
  for (const StoredVariable& v : file.variables) variables.push_back(described(v));
  return variables;
}

std::vector<Repacked> verify_repacked(const Context& context, const std::string& repacked,
                                      const std::string& original) {
  return on_all(context, [&] {
    const StoredFile before(original);
    const StoredFile after(repacked);
    std::map<std::string, const StoredVariable*> by_path;
    for (const StoredVariable& v : after.variables) by_path[v.path] = &v;
    std::vector<Repacked> results;
    for (const StoredVariable& v : before.variables) {
      const StoredVariable* twin = by_path[before.is_classic ? netcdf::legal_name(v.path) : v.path];
      Repacked& result =
          results.emplace_back(twin != nullptr ? described(*twin) : Repacked{v.path, v.shape});
      try {
        on_variable("compare", before, v, [&] {
          result.failure = twin == nullptr
                               ? "it is missing"
                               : compare(resources_of(context), before, v, *twin, result);
        });
      } catch (const Error& error) {
        result.failure = error.what();
      }
    }
    return results;
  });
}

}  // namespace pintuck
