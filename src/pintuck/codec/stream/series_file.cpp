#include "pintuck/codec/stream/series_file.hpp"

#include <filesystem>
#include <set>

#include "pintuck/core/target.hpp"

namespace pintuck::detail::codec {
namespace {

constexpr std::string_view series_signature = "\x89PTS";
constexpr unsigned series_version = 1;
constexpr Index header_size = 25;

void write_long(Writer& out, Index value) {
  out.word(static_cast<std::uint32_t>(value));
  out.word(static_cast<std::uint32_t>(value >> 32));
}

Index read_long(Reader& in) {
  const std::uint64_t low = in.word();
  const auto value = static_cast<Index>(low | std::uint64_t{in.word()} << 32);
  if (value < 0) damaged("a size of the series is negative");
  return value;
}

Bytes with_checksum(Writer out) {
  out.word(checksum(out.bytes));
  return std::move(out.bytes);
}

bool has_its_checksum(Bytes bytes) {
  const Bytes end(bytes.end() - 4, bytes.end());
  bytes.resize(bytes.size() - 4);
  return Reader(end).word() == checksum(bytes);
}

Bytes header_of(Index end, Index steps) {
  Writer out;
  out.append(series_signature.data(), series_signature.size());
  out.byte(series_version);
  write_long(out, end);
  write_long(out, steps);
  return with_checksum(out);
}

/// Nothing if there is no sound head at this place. Its stream may reach beyond the end.
std::optional<Part> part_at(const Fetch& fetch, Index at, Index end) {
  const auto order = static_cast<int>(fetch(at, 1)[0]);
  if (order < 1 || order >= max_order || head_size(order) > end - at) return std::nullopt;
  const Bytes head = fetch(at, head_size(order));
  if (!has_its_checksum(head)) return std::nullopt;
  Reader in(head);
  in.byte();
  Part part{read_long(in), Extents(order), Extents(order), read_long(in), at + head_size(order)};
  for (Extents* values : {&part.shape, &part.offsets}) {
    for (Index& value : *values) value = read_long(in);
  }
  return part;
}

/// The first sound head from `at` on.
std::optional<Part> next_part(const File& file, Index at) {
  constexpr Index stretch = 1 << 16;
  const Fetch fetch = fetch_from(file);
  if (at >= file.size()) return std::nullopt;
  if (auto part = part_at(fetch, at, file.size())) return part;
  for (; at < file.size(); at += stretch) {
    const std::string bytes = file.read_text(at, stretch + 9);
    for (Index i = 0; i + 9 <= count(bytes); ++i) {
      // No series has 2^40 steps.
      if (bytes[i] == 0 || bytes.compare(i + 6, 3, std::string(3, '\0')) != 0) continue;
      if (auto part = part_at(fetch, at + i, file.size())) return part;
    }
  }
  return std::nullopt;
}

/// Its entries, if all of it passes its checksums, and else 0.
Index sound_entries(const File& file, const Part& part) {
  if (part.size > file.size() - part.position) return 0;
  try {
    const Fetch fetch = fetch_from(file, part.position);
    const Directory directory = read_directory(fetch, part.size);
    for (const Run& run : directory.runs) read_block(fetch, directory, run.first_block);
    for (const Run& piece : directory.pieces) read_piece(fetch, piece);
    check_inside({part.offsets, directory.blocking.shape}, part.shape);
    return product(directory.blocking.shape);
  } catch (const Error&) {
    return 0;
  }
}

/// Visits the steps whose parts are all sound. Returns how many steps it has seen a trace of.
Index for_each_whole_step(const File& file,
                          const std::function<void(const std::vector<Part>&)>& visit) {
  std::vector<Part> parts;
  std::set<Extents> corners;
  Index entries = 0;
  Index seen = 0;
  for (std::optional<Part> part = next_part(file, header_size); part;) {
    if (!parts.empty() && parts[0].step != part->step) {
      parts.clear();
      corners.clear();
      entries = 0;
    }
    seen = std::max(seen, part->step + 1);
    const Index sound = sound_entries(file, *part);
    // A copy that was resumed can leave a part twice, or a piece of it and then the whole.
    if (sound > 0 && corners.insert(part->offsets).second) {
      parts.push_back(*part);
      entries += sound;
      if (entries == saturating_product(part->shape)) visit(parts);
    }
    part = next_part(file, part->position + (sound > 0 ? part->size : 0));
  }
  return seen;
}

[[noreturn]] void step_is_lost(const std::string& path, Index step, const char* how) {
  fail("step ", step, " of '", path, "' is ", how,
       "; pintuck recover saves the steps that are intact");
}

}  // namespace

Index head_size(int order) { return 1 + 16 * (Index{order} + 1) + 4; }

Bytes head_of(const Part& part) {
  Writer out;
  out.byte(count(part.shape));
  for (const Extents& values : {Extents{part.step, part.size}, part.shape, part.offsets}) {
    for (const Index value : values) write_long(out, value);
  }
  return with_checksum(out);
}

Fetch fetch_from(const File& file, Index origin) {
  return [&file, origin](Index offset, Index size) {
    Bytes bytes(size);
    file.read(origin + offset, size, bytes.data());
    return bytes;
  };
}

bool SeriesFile::is_in(const File& file) {
  // With a damaged signature, the first part's head still tells.
  return file.read_text(0, series_signature.size()) == series_signature ||
         (file.size() > header_size && part_at(fetch_from(file), header_size, file.size()));
}

SeriesFile::SeriesFile(const std::string& path, File::Access access)
    : path_(path), file_(path, access), end_(header_size), step_starts_{header_size} {
  if (access == File::updating && file_.size() == 0) {
    is_new_ = true;
    path_ = std::filesystem::absolute(path);
    write_header();
    sync_folder_of(path);
    return;
  }
  if (!is_in(file_)) fail("'", path, "' is not a series, and only a series can be appended to");
  const Bytes header = fetch_from(file_)(0, header_size);
  if (!has_its_checksum(header)) {
    // A torn header loses nothing, since the steps tell of themselves.
    for_each_whole_step(file_, [&](const std::vector<Part>& parts) {
      if (parts[0].step != steps_) step_is_lost(path, steps_, "damaged");
      end_ = parts.back().position + parts.back().size;
      ++steps_;
    });
    if (access == File::updating) write_header();
  } else {
    Reader in(header);
    in.take(series_signature.size());
    if (const unsigned version = in.byte(); version > series_version)
      fail("'", path, "' has the newer version ", version, ", and this pintuck reads up to ",
           series_version);
    end_ = std::max(read_long(in), header_size);
    steps_ = read_long(in);
  }
  flushed_steps_ = steps_;
  // A writer may have gone on since the size was taken.
  const Index size = access == File::reading ? File(path, File::reading).size() : file_.size();
  if (end_ > size) {
    Index whole = 0;
    for_each_whole_step(
        file_, [&](const std::vector<Part>& parts) { whole += parts[0].step == whole ? 1 : 0; });
    step_is_lost(path, whole, "cut short");
  }
  if (access == File::updating) file_.truncate(end_);
}

SeriesFile::~SeriesFile() {
  std::error_code ignored;
  if (is_new_ && flushed_steps_ == 0 && file_.is_own()) std::filesystem::remove(path_, ignored);
}

Extents SeriesFile::recover(const File& damaged, File& out, Index& steps_seen) {
  constexpr Index piece = 1 << 22;
  Extents saved;
  Extents shape;
  const auto append = [&](const Bytes& bytes) { out.append(bytes.data(), count(bytes)); };
  append(header_of(header_size, 0));
  steps_seen = for_each_whole_step(damaged, [&](const std::vector<Part>& parts) {
    if (!saved.empty() && (parts[0].shape != shape || parts[0].step <= saved.back())) return;
    shape = parts[0].shape;
    for (Part part : parts) {
      part.step = count(saved);
      append(head_of(part));
      for (Index done = 0; done < part.size; done += piece)
        append(fetch_from(damaged, part.position)(done, std::min(piece, part.size - done)));
    }
    saved.push_back(parts[0].step);
  });
  out.write(0, header_of(out.size(), count(saved)).data(), header_size);
  if (damaged.size() < header_size) return saved;
  if (const Bytes header = fetch_from(damaged)(0, header_size); has_its_checksum(header)) {
    Reader in(header);
    in.take(header_size - 12);
    steps_seen = std::max(steps_seen, read_long(in));
  }
  return saved;
}

void SeriesFile::for_each_part(const std::function<bool(const Part&)>& visit,
                               Index first_step) const {
  Index steps = std::min<Index>(first_step, count(step_starts_) - 1);
  const Index start = step_starts_[steps];
  for (Index at = start; at < end_;) {
    const std::optional<Part> part = part_at(fetch_from(file_), at, end_);
    if (!part || part->size > end_ - part->position ||
        (part->step != steps && (at == start || part->step != steps - 1))) {
      Index whole = 0;
      for_each_whole_step(
          file_, [&](const std::vector<Part>& parts) { whole += parts[0].step == whole ? 1 : 0; });
      step_is_lost(path_, whole, "damaged");
    }
    if (part->step == count(step_starts_)) step_starts_.push_back(at);
    if (part->step >= first_step && !visit(*part)) return;
    steps = part->step + 1;
    at = part->position + part->size;
  }
  if (steps != steps_) damaged("it has ", steps, " of its ", steps_, " steps");
}

Directory SeriesFile::directory(const Part& part) const {
  try {
    return read_directory(fetch(part), part.size);
  } catch (const Error& error) {
    step_is_lost(path_, part.step, text("damaged (", error.what(), ")").c_str());
  }
}

std::optional<std::pair<Part, Directory>> SeriesFile::first() const {
  std::optional<std::pair<Part, Directory>> found;
  for_each_part([&](const Part& part) { return found.emplace(part, directory(part)), false; });
  return found;
}

void SeriesFile::check_step(const Extents& shape, bool float32, const Target& target) const {
  check_process();
  if (count(shape) >= max_order) reject("a step can have at most ", max_order - 1, " modes");
  if (!target.bounds_the_error()) reject("a series needs an error as its target, not ranks");
  const auto found = first();
  if (!found) return;
  const auto& [part, old] = *found;
  const auto kind = [](const Extents& extents, bool narrow) {
    return shape_text(extents) + (narrow ? " float32" : " float64");
  };
  if (shape != part.shape || float32 != old.float32)
    reject("the steps of '", path_, "' are ", kind(part.shape, old.float32), ", and this one is ",
           kind(shape, float32));
  if (!same_error(target, old.target))
    reject("'", path_, "' keeps ", in_words(old.target), ", and cannot go on with ",
           in_words(target));
}

void SeriesFile::check_process() const {
  if (!file_.is_own())
    fail("only the process that has opened '", path_,
         "' can write to it, and this one was forked from that");
}

void SeriesFile::add_step(Index end) {
  end_ = end;
  ++steps_;
}

void SeriesFile::cut_back(Index steps) {
  check_process();
  if (steps < 0 || steps > steps_)
    reject("a series of ", steps_, " steps cannot be cut back to ", steps);
  if (steps < steps_) {
    for_each_part([](const Part& /*part*/) { return false; }, steps);
    end_ = step_starts_[steps];
    step_starts_.resize(steps + 1);
  }
  // The header must not tell of steps that are gone.
  file_.sync();
  steps_ = flushed_steps_ = steps;
  write_header();
  file_.truncate(end_);
}

void SeriesFile::flush() {
  if (flushed_steps_ == steps_ || !file_.is_own()) return;
  file_.truncate(end_);
  // The steps are on the disk before the header tells of them.
  file_.sync();
  write_header();
  flushed_steps_ = steps_;
}

void SeriesFile::write_header() {
  file_.write(0, header_of(end_, steps_).data(), header_size);
  file_.sync();
}

}  // namespace pintuck::detail::codec
