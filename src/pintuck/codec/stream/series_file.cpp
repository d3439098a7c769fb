#include "pintuck/codec/stream/series_file.hpp"

#include <filesystem>
#include <set>

namespace pintuck::detail::codec {
namespace {

constexpr std::string_view series_signature = "\x89PTS";
constexpr unsigned series_version = 1;
constexpr Index header_size = series_header_size;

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

void for_each_stretch(const Fetch& fetch, Index start, Index end,
                      const std::function<void(const Bytes&)>& visit) {
  constexpr Index stretch = 1 << 22;
  for (Index at = start; at < end; at += stretch) visit(fetch(at, std::min(stretch, end - at)));
}

/// As much of the first part as is sound, and where that lies.
std::optional<std::pair<Directory, Fetch>> remains_of_the_first(const File& file) {
  std::optional<std::pair<Directory, Fetch>> found;
  try {
    const std::optional<Part> part = next_part(file, header_size);
    if (!part || part->step > 0) return found;
    const Fetch fetch = fetch_from(file, part->position);
    found.emplace(read_directory(fetch, part->size), fetch);
    for (const Run& piece : found->first.pieces) read_piece(fetch, piece);
  } catch (const Error&) {
    if (found) found->first.pieces.clear();
  }
  return found;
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

Extents SeriesFile::recover(const File& damaged, File& out, Index& steps_seen,
                            const Inherit& inherit) {
  const auto lost = remains_of_the_first(damaged);
  Extents saved;
  Extents shape;
  const auto append = [&](const Bytes& bytes) { out.append(bytes.data(), count(bytes)); };
  append(header_of(header_size, 0));
  steps_seen = for_each_whole_step(damaged, [&](const std::vector<Part>& parts) {
    if (!saved.empty() && (parts[0].shape != shape || parts[0].step <= saved.back())) return;
    shape = parts[0].shape;
    for (Part part : parts) {
      const Index start = out.size();
      const Fetch fetch = fetch_from(damaged, part.position);
      append(head_of(part));
      if (lost && (saved.empty() ? part.step : saved[0]) > 0) {
        Directory own = read_directory(fetch, part.size);
        inherit(own, lost->first, saved.empty());
        std::sort(own.runs.begin(), own.runs.end(),
                  [](const Run& a, const Run& b) { return a.offset < b.offset; });
        append(stream_start());
        for_each_stretch(fetch, own.runs[0].offset, own.runs.back().offset + own.runs.back().size,
                         append);
        for (const Run& piece : own.pieces) append(read_piece(lost->second, piece));
        append(stream_end(own));
      } else {
        for_each_stretch(fetch, 0, part.size, append);
      }
      const Index head = head_size(count(shape));
      part = {count(saved), shape, part.offsets, out.size() - start - head};
      out.write(start, head_of(part).data(), head);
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

void SeriesFile::check_process() const {
  if (!file_.is_own())
    fail("only the process that has opened '", path_,
         "' can write to it, and this one was forked from that");
}

void SeriesFile::check_cut(Index steps) const {
  if (steps < 0 || steps > steps_)
    reject("a series of ", steps_, " steps cannot be cut back to ", steps);
}

void SeriesFile::add_step(Index step, Index end) {
  if (const Index start = end_; step < steps_) {
    forget_steps_from(step);
    for_each_stretch(fetch_from(file_), start, end, [&](const Bytes& bytes) {
      file_.write(std::exchange(end_, end_ + count(bytes)), bytes.data(), count(bytes));
    });
  } else {
    end_ = end;
  }
  ++steps_;
}

void SeriesFile::forget_steps_from(Index step) {
  if (step < steps_) {
    for_each_part([](const Part& /*part*/) { return false; }, step);
    end_ = step_starts_[step];
    step_starts_.resize(step + 1);
  }
  // The header must not tell of steps that are gone.
  file_.sync();
  steps_ = flushed_steps_ = step;
  write_header();
}

void SeriesFile::cut_back(Index steps) {
  check_process();
  check_cut(steps);
  forget_steps_from(steps);
  file_.truncate(end_);
}

void SeriesFile::flush() {
  // A step that was refused may have left bytes behind.
  if ((flushed_steps_ == steps_ && file_.size() <= end_) || !file_.is_own()) return;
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
