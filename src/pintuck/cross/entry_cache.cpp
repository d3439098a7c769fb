#include "pintuck/cross/entry_cache.hpp"

namespace pintuck::detail::cross {
namespace {

constexpr double least_large_part = 1e-3;
constexpr double largest_part_of = 1e12;

/// The finaliser of SplitMix64.
std::uint64_t mixed(std::uint64_t x) {
  x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9;
  x = (x ^ (x >> 27)) * 0x94d049bb133111eb;
  return x ^ (x >> 31);
}

}  // namespace

Key Key::of(const Index* point, const Modes& modes) {
  Key key;
  for (const int k : modes) {
    const std::uint64_t low = mixed(static_cast<std::uint64_t>(point[k] + 1) * max_order + k);
    key = key + Key{low, mixed(low + 0x9e3779b97f4a7c15)};
  }
  return key;
}

Index& EntryCache::slot_of(const Key& key) {
  const std::size_t mask = slots_.size() - 1;
  std::size_t at = key.low & mask;
  while (slots_[at] != empty && !(keys_[slots_[at]] == key)) at = (at + 1) & mask;
  return slots_[at];
}

void EntryCache::index_the_keys(std::size_t slots) {
  slots_.assign(slots, empty);
  for (std::size_t i = 0; i < keys_.size(); ++i) slot_of(keys_[i]) = static_cast<Index>(i);
}

std::vector<HostMatrix> EntryCache::at(const std::vector<Crossing>& crossings) {
  Points wanted{crossings[0].rows.order};
  Extents places;
  for (const auto& [rows, modes, columns] : crossings) {
    const Modes others = complement(modes, wanted.order);
    std::vector<Key> of_rows(rows.size());
    for (Index i = 0; i < rows.size(); ++i) of_rows[i] = Key::of(rows[i], modes);
    for (Index j = 0; j < columns.size(); ++j) {
      const Key of_the_column = Key::of(columns[j], others);
      for (Index i = 0; i < rows.size(); ++i) {
        if (2 * keys_.size() > slots_.size()) index_the_keys(2 * slots_.size());
        Index& slot = slot_of(of_rows[i] + of_the_column);
        if (slot == empty && static_cast<Index>(keys_.size()) >= limit) {
          keys_.resize(values_.size());
          index_the_keys(slots_.size());
          throw OutOfEvaluations();
        }
        if (slot == empty) {
          slot = static_cast<Index>(keys_.size());
          keys_.push_back(of_rows[i] + of_the_column);
          wanted.add_joined(rows[i], modes, columns[j]);
        }
        places.push_back(slot);
      }
    }
  }
  if (wanted.size() > 0) {
    const std::vector<double> found = evaluate_(wanted);
    values_.insert(values_.end(), found.begin(), found.end());
    for (Index p = 0; p < wanted.size() && entries_in(shape_) < largest_part_of; ++p) {
      Index& position = positions_.emplace_back(0);
      for (int k = 0; k < wanted.order; ++k) position = position * shape_[k] + wanted[p][k];
    }
  }
  std::vector<HostMatrix> matrices;
  matrices.reserve(crossings.size());
  auto place = places.begin();
  for (const Crossing& crossing : crossings) {
    for (double& value :
         matrices.emplace_back(crossing.rows.size(), crossing.columns.size()).values)
      value = values_[*place++];
  }
  return matrices;
}

bool EntryCache::are_a_large_part() const {
  return static_cast<double>(positions_.size()) >= least_large_part * entries_in(shape_);
}

Points EntryCache::points(Index first, Index n) const {
  Points some{count(shape_)};
  for (Index p = first; p < first + n; ++p) some.add(unravel(positions_[p], shape_).data());
  return some;
}

bool EntryCache::was_among(const Index* point, Index first_entries) {
  const Index place = slot_of(Key::of(point, all_modes(count(shape_))));
  return place != empty && place < first_entries;
}

std::vector<double> EntryCache::at(const Points& points) {
  const Points any{points.order, Extents(points.order)};
  return at({{points, all_modes(points.order), any}})[0].values;
}

}  // namespace pintuck::detail::cross
