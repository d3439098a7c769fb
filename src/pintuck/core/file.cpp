#include "pintuck/core/file.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <sys/file.h>
#include <algorithm>
#include <cerrno>
#include <cstring>
#include <filesystem>

#include "pintuck/core/error.hpp"

namespace pintuck::detail {
namespace {

namespace fs = std::filesystem;

[[noreturn]] void fail_on(const char* action, const std::string& name) {
  const std::string reason = std::strerror(errno);
  fail("cannot ", action, " '", name, "': ", reason);
}

[[noreturn]] void refuse_to_overwrite(const std::string& path) {
  fail("'", path,
       "' exists; use --force to overwrite it, or in a program the argument `overwrite`");
}

}  // namespace

File::File(const std::string& path, Access access, const std::string& shown)
    : name_(shown.empty() ? path : shown),
      descriptor_(open(path.c_str(),
                       (access == reading   ? O_RDONLY
                        : access == writing ? O_WRONLY
                        : access == sharing ? O_RDWR
                                            : O_RDWR | O_CREAT) |
                           O_CLOEXEC | O_NONBLOCK,
                       0666)),
      process_(getpid()),
      is_locked_(access == updating) {
  if (descriptor_ < 0) fail_on("open", name_);
  // Not every file system has locks.
  if (access == updating && flock(descriptor_, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
    close(descriptor_);
    fail("'", name_, "' is already open for appending");
  }
  struct stat status {};
  if (fstat(descriptor_, &status) != 0 || !S_ISREG(status.st_mode)) {
    close(descriptor_);
    fail("'", name_, "' is not a regular file");
  }
  size_ = status.st_size;
}

File::~File() {
  // A forked child shares the lock, and would hold it for as long as it lives.
  if (is_locked_ && is_own()) flock(descriptor_, LOCK_UN);
  close(descriptor_);
}

bool File::is_own() const { return process_ == getpid(); }

void sync_folder_of(const std::string& path) {
  const int folder =
      open(fs::absolute(path).parent_path().c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (folder < 0) return;
  fsync(folder);
  close(folder);
}

void File::read(Index offset, Index bytes, void* to) const {
  for (Index done = 0; done < bytes;) {
    const ssize_t got =
        pread(descriptor_, static_cast<char*>(to) + done, bytes - done, offset + done);
    if (got == 0) fail("'", name_, "' ends early, at byte ", offset + done);
    if (got < 0 && errno != EINTR) fail_on("read", name_);
    done += std::max<Index>(got, 0);
  }
}

std::string File::read_text(Index offset, Index bytes) const {
  std::string text(std::clamp<Index>(size_ - offset, 0, bytes), '\0');
  read(offset, static_cast<Index>(text.size()), text.data());
  return text;
}

void File::write(Index offset, const void* from, Index bytes) {
  for (Index done = 0; done < bytes;) {
    const ssize_t put =
        pwrite(descriptor_, static_cast<const char*>(from) + done, bytes - done, offset + done);
    if (put < 0 && errno != EINTR) fail_on("write", name_);
    done += std::max<Index>(put, 0);
  }
  size_ = std::max(size_, offset + bytes);
}

std::shared_ptr<void> File::map() const {
#ifdef MAP_POPULATE
  constexpr int flags = MAP_SHARED | MAP_POPULATE;
#else
  constexpr int flags = MAP_SHARED;
#endif
  void* const start = mmap(nullptr, size_, PROT_READ, flags, descriptor_, 0);
  if (start == MAP_FAILED) return nullptr;
  return {start, [size = size_](void* address) { munmap(address, size); }};
}

void File::sync() {
  if (fsync(descriptor_) != 0 && errno != EINVAL) fail_on("write", name_);
}

void File::truncate(Index size) {
  if (ftruncate(descriptor_, size) != 0) fail_on("write", name_);
  size_ = size;
}

std::string read_small_file(const std::string& path) {
  constexpr Index most = Index{64} << 20;
  const File file(path, File::reading);
  if (file.size() > most) fail("'", path, "' is too large to be a text file of settings");
  return file.read_text(0, most);
}

OutputFile::OutputFile(const std::string& path, bool overwrite)
    : path_(path), overwrite_(overwrite) {
  std::error_code ignored;
  const fs::file_status status = fs::status(path, ignored);
  if (fs::exists(status) && !fs::is_regular_file(status))
    fail("'", path, "' is not a regular file");
  if (fs::exists(fs::symlink_status(path, ignored)) && !overwrite) refuse_to_overwrite(path);
  // A symbolic link keeps pointing at the new contents.
  const fs::path target = fs::exists(status) ? fs::canonical(path) : fs::absolute(path);
  target_ = target;
  for (int attempt = 0;; ++attempt) {
    const std::string name =
        target.parent_path() / text(".pintuck-", getpid(), "-", attempt, ".tmp");
    const int descriptor = open(name.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    if (descriptor < 0 && errno == EEXIST) continue;
    if (descriptor < 0) fail_on("create", path);
    close(descriptor);
    temporary_ = name;
    return;
  }
}

OutputFile::~OutputFile() {
  if (!committed_) unlink(temporary_.c_str());
}

void OutputFile::commit() {
  File(temporary_, File::writing, path_).sync();
  std::error_code ignored;
  const fs::file_status old = fs::status(target_, ignored);
  if (fs::exists(old)) fs::permissions(temporary_, old.permissions(), ignored);
  if (!overwrite_) {
    // Unlike rename, link fails if the file has appeared meanwhile. Not every file system has it.
    if (link(temporary_.c_str(), target_.c_str()) == 0) {
      committed_ = unlink(temporary_.c_str()) == 0;
      return sync_folder_of(target_);
    }
    if (errno == EEXIST || fs::exists(old)) refuse_to_overwrite(path_);
  }
  if (rename(temporary_.c_str(), target_.c_str()) != 0) fail_on("write", path_);
  committed_ = true;
  sync_folder_of(target_);
}

}  // namespace pintuck::detail
