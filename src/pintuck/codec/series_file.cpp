#include "pintuck/codec/series_file.hpp"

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

Bytes checked(Bytes bytes) {
  const Bytes end(bytes.end() - 4, bytes.end());
  bytes.resize(bytes.size() - 4);
  if (Reader(end).word() != checksum(bytes)) damaged("a header of the series fails its checksum");
  return bytes;
}

Index head_size(int order) { return 1 + 16 * (Index{order} + 1) + 4; }

Bytes head_of(const Part& part) {
  Writer out;
  out.byte(count(part.shape));
  for (const Extents& values : {Extents{part.step, part.size}, part.shape, part.offsets}) {
    for (const Index value : values) write_long(out, value);
  }
  return with_checksum(out);
}

std::string name_of(const Target& t) {
  return t.max_error ? text("a largest error of ", *t.max_error)
         : t.rmse    ? text("an RMSE of ", *t.rmse)
         : t.psnr    ? text("a PSNR of ", *t.psnr)
                     : text("a tolerance of ", t.tolerance.value_or(0));
}

}  // namespace

Fetch fetch_from(const File& file, Index origin) {
  return [&file, origin](Index offset, Index size) {
    Bytes bytes(size);
    file.read(origin + offset, size, bytes.data());
    return bytes;
  };
}

bool SeriesFile::is_in(const File& file) {
  return file.read_text(0, series_signature.size()) == series_signature;
}

SeriesFile::SeriesFile(const std::string& path, File::Access access)
    : path_(path), file_(path, access), end_(header_size), next_(header_size) {
  if (access == File::updating && file_.size() == 0) {
    write_header();
    return;
  }
  if (!is_in(file_)) fail("'", path, "' is not a series, and only a series can be appended to");
  const Bytes all = fetch_from(file_)(0, header_size);
  if (const auto version = static_cast<unsigned>(all[series_signature.size()]);
      version > series_version)
    fail("'", path, "' has the newer version ", version, ", and this pintuck reads up to ",
         series_version);
  const Bytes header = checked(all);
  Reader in(header);
  in.take(series_signature.size() + 1);
  end_ = next_ = read_long(in);
  steps_ = flushed_steps_ = read_long(in);
  // A writer may have gone on since the size was taken.
  const Index size = access == File::reading ? File(path, File::reading).size() : file_.size();
  if (end_ > size || end_ < header_size)
    fail("'", path, "' is cut short: it has ", size, " bytes, and its steps take ", end_);
  if (access == File::updating) file_.truncate(end_);
}

void SeriesFile::for_each_part(const std::function<bool(const Part&)>& visit) const {
  const Fetch whole = fetch_from(file_);
  Index steps = 0;
  for (Index at = header_size; at < end_;) {
    const auto order = static_cast<int>(whole(at, 1)[0]);
    if (order < 1 || order >= max_order || head_size(order) > end_ - at)
      damaged("a step has the order ", order);
    const Bytes head = checked(whole(at, head_size(order)));
    Reader in(head);
    in.byte();
    Part part{read_long(in), Extents(order), Extents(order), read_long(in), at + head_size(order)};
    for (Extents* values : {&part.shape, &part.offsets}) {
      for (Index& value : *values) value = read_long(in);
    }
    if (part.size > end_ - part.position || (part.step != steps && part.step != steps - 1))
      damaged("step ", part.step, " is out of place");
    if (!visit(part)) return;
    steps = part.step + 1;
    at = part.position + part.size;
  }
  if (steps != steps_) damaged("it has ", steps, " of its ", steps_, " steps");
}

std::optional<std::pair<Part, Directory>> SeriesFile::first() const {
  std::optional<std::pair<Part, Directory>> found;
  for_each_part([&](const Part& part) { return found.emplace(part, directory(part)), false; });
  return found;
}

void SeriesFile::check_step(const Extents& shape, bool float32, const Target& target) const {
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
  const auto numbers = [](const Target& t) {
    return std::tie(t.tolerance, t.rmse, t.psnr, t.max_error);
  };
  if (numbers(target) != numbers(old.target))
    reject("'", path_, "' keeps ", name_of(old.target), ", and cannot go on with ",
           name_of(target));
}

void SeriesFile::add_part(
    const Extents& shape, const Extents& offsets,
    const std::function<void(const std::function<void(const Bytes&)>&)>& write) {
  Part part{steps_, shape, offsets, 0, next_ + head_size(count(shape))};
  write([&](const Bytes& bytes) {
    file_.write(part.position + part.size, bytes.data(), static_cast<Index>(bytes.size()));
    part.size += static_cast<Index>(bytes.size());
  });
  file_.write(next_, head_of(part).data(), head_size(count(shape)));
  next_ = part.position + part.size;
}

void SeriesFile::end_step() {
  end_ = next_;
  ++steps_;
}

void SeriesFile::flush() {
  if (flushed_steps_ == steps_) return;
  file_.truncate(end_);
  // The steps are on the disk before the header tells of them.
  file_.sync();
  write_header();
  flushed_steps_ = steps_;
}

void SeriesFile::write_header() {
  Writer out;
  out.append(series_signature.data(), series_signature.size());
  out.byte(series_version);
  write_long(out, end_);
  write_long(out, steps_);
  file_.write(0, with_checksum(out).data(), header_size);
  file_.sync();
}

}  // namespace pintuck::detail::codec
