#pragma once

#include "cli/context.hpp"
#include "pintuck/io/dataset.hpp"
#include "pintuck/io/parameter_file.hpp"

namespace pintuck::cli {

/// The array that the arguments name. It times its reads and shows their progress.
class Input final : public detail::Dataset {
 public:
  /// `usual_variable` is taken from a file that has it, when none is named.
  Input(const Context& context, const Arguments& arguments, const std::string& usual_variable = "");

  void read(const Box& box, double* out) override;

  /// Every file that is read, lists and parameter files included.
  const std::vector<std::string>& files() const { return files_; }
  const std::optional<detail::Parameters>& parameters() const { return parameters_; }
  bool is_raw() const { return is_raw_; }
  double seconds() const { return seconds_; }
  void clear_progress() { progress_->clear(); }

 private:
  detail::DatasetHandle open_list(const std::string& list, detail::RawFormat format);
  detail::DatasetHandle open_files(const InputArguments& input, const std::string& usual_variable);

  std::vector<std::string> files_;
  std::optional<detail::Parameters> parameters_;
  bool is_raw_ = false;
  detail::DatasetHandle dataset_;
  double seconds_ = 0;
  std::optional<Progress> progress_;
};

}  // namespace pintuck::cli
