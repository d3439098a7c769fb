#pragma once

#include <functional>
#include <optional>
#include <string>

#include "pintuck/core/shape.hpp"
#include "pintuck/core/valid_range.hpp"

namespace pintuck::detail {

struct DatasetInfo;

/// The conventions that NetCDF and HDF5 files share for packed and missing values.
class Decoding {
 public:
  struct Attribute {
    std::vector<double> values;
    bool is_float = false;
    std::string text = {};
  };
  using Lookup = std::function<Attribute(const char* name)>;

  Decoding() = default;
  /// Also sets the notes of `info`, and its type but for the stored one. `unwritten`
  /// is what entries hold that were never written, unless a _FillValue says otherwise.
  Decoding(DatasetInfo& info, const Lookup& attribute, const Lookup& of_the_file,
           std::optional<double> unwritten);

  void apply(double* values, Index n) const;
  /// Both are in the stored numbers.
  const std::vector<double>& fills() const { return fills_; }
  ValidRange stored_range() const { return stored_range_; }

 private:
  std::vector<double> fills_;
  ValidRange stored_range_;
  ValidRange unpacked_range_;
  double wrap_ = 0;
  double scale_ = 1;
  double offset_ = 0;
  bool active_ = false;
};

/// Such as "-9999" or "1.e+30f, 0". Empty unless the whole text is numbers.
std::vector<double> numbers_in(const std::string& text);

}  // namespace pintuck::detail
