#pragma once

#include "pintuck/archive/contents.hpp"

namespace pintuck::detail {

/// The first steps of every compression: the input as a source, scaled if the request says so. An
/// input that comes from an archive keeps that one's scaling, and starts with its error.
class Prepared {
 public:
  Prepared(const Resources& resources, const OpenInput& input, const Request& request,
           OpenTensor::Reading reading);

  MeteredDataset dataset;
  Provenance provenance;
  Target target;  ///< what is left for this compression

  Source<double>& source() const { return scaled_ ? *scaled_ : tensor_.source(); }
  bool in_memory() const { return !tensor_.copy().absent() || !floats().absent(); }
  /// Absent unless this rank holds its block as floats.
  const Tensor<float>& floats() const { return tensor_.floats(); }
  int passes() const { return tensor_.source().passes(); }
  /// Of the archive that the input comes from.
  std::optional<ErrorFigure> earlier_error() const;

  /// Collective. Of a loose target and of an undeclared fill, the first time that it is called.
  void warn_once(const Statistics& valid);
  void warn_of_small_slices(const ErrorFigure& error) const;
  bool comes_from_an_archive() const { return earlier_ != nullptr; }

 private:
  OpenTensor tensor_;
  std::unique_ptr<Source<double>> scaled_;
  const Contents* earlier_;
  const Resources& resources_;
  bool warned_ = false;
};

/// Warns if the target would be met by next to nothing but the mean.
void warn_if_loose(const Resources& resources, const Target& target, const Statistics& valid,
                   const std::string& where = "");

}  // namespace pintuck::detail
