#include "pintuck/repack/job.hpp"

#include <sys/stat.h>
#include <zlib.h>

#include <filesystem>

#include "pintuck/core/file.hpp"

namespace pintuck {
namespace detail {

std::string job_of(const StoredFile& input, const RepackRequest& request) {
  namespace fs = std::filesystem;
  const auto digest = [](const std::string& bytes) {
    return crc32_z(0, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size());
  };
  const auto in_text = [&](const std::optional<Target>& target) {
    return target ? to_string(Coding{*target, request.options}) : "exact";
  };
  std::string rules = in_text(request.target);
  for (const auto& [name, target] : request.variables)
    rules += text("\n", name, ":", in_text(target));
  // Reading all of it would make a second run as slow as the first. Unlike the time of the last
  // write, that of the last change cannot be set back.
  constexpr Index sample = Index{1} << 20;
  const auto identity = [](const std::string& path) -> std::string {
    struct stat status {};
    if (stat(path.c_str(), &status) != 0) return "absent";
    const File file(path, File::reading);
    return text(fs::canonical(path).string(), " ", file.size(), " ", status.st_ctime, " ",
                fs::last_write_time(path).time_since_epoch().count(), file.read_text(0, sample),
                file.read_text(std::max<Index>(file.size() - sample, 0), sample));
  };
  std::string sources;
  for (const std::string& path : input.sources) sources += text(digest(identity(path)), " ");
  return text(std::hex, digest(rules), "-", digest(identity(input.path)), "-", digest(sources));
}

}  // namespace detail

bool was_repacked_from(const std::string& output, const std::string& input,
                       const RepackRequest& request) {
  using namespace detail;
  return StoredFile::is_one(output) &&
         StoredFile(output).attribute(job_attribute).text == job_of(StoredFile(input), request);
}

}  // namespace pintuck
