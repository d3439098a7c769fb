#pragma once

#include <memory>
#include <string>

#include "pintuck/core/shape.hpp"

namespace pintuck::detail {

/// An open regular file. Every failure names the path and the system's reason.
class File {
 public:
  /// `updating` reads and writes, creates the file if need be, and keeps other updaters out.
  /// `sharing` reads and writes a file that another process is updating.
  enum Access { reading, writing, updating, sharing };

  /// `shown` is the name to use in errors, if that is not the path.
  File(const std::string& path, Access access, const std::string& shown = "");
  File(const File&) = delete;
  File& operator=(const File&) = delete;
  ~File();

  Index size() const { return size_; }
  void read(Index offset, Index bytes, void* to) const;
  /// Up to `bytes`; fewer at the end of the file.
  std::string read_text(Index offset, Index bytes) const;
  void write(Index offset, const void* from, Index bytes);
  /// The whole file as read-only memory, or null if the system refuses.
  std::shared_ptr<void> map() const;
  void append(const void* from, Index bytes) { write(size_, from, bytes); }
  void append(const std::string& text) { append(text.data(), static_cast<Index>(text.size())); }
  void sync();
  void truncate(Index size);
  /// False in a process that was forked from the one that opened it.
  bool is_own() const;

 private:
  std::string name_;
  int descriptor_;
  Index size_ = 0;
  int process_;
  bool is_locked_;
};

/// Makes a new or renamed file's name survive a crash, where the file system can.
void sync_folder_of(const std::string& path);

/// A whole text file of modest size.
std::string read_small_file(const std::string& path);

/// A file that appears whole or not at all: it is written under a temporary name beside its place.
class OutputFile {
 public:
  /// Throws if the file exists and may not be overwritten.
  OutputFile(const std::string& path, bool overwrite);
  OutputFile(const OutputFile&) = delete;
  OutputFile& operator=(const OutputFile&) = delete;
  ~OutputFile();

  const std::string& path() const { return path_; }
  const std::string& temporary() const { return temporary_; }
  void commit();

 private:
  std::string path_;
  std::string target_;
  std::string temporary_;
  bool overwrite_;
  bool committed_ = false;
};

}  // namespace pintuck::detail
