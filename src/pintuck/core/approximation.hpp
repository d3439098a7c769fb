#pragma once

#include "pintuck/core/error_figure.hpp"

namespace pintuck::detail {

/// What every format carries beside its numbers.
struct Approximation {
  Extents shape;
  ErrorFigure error;
  Report report;
  /// With weights, the numbers are those of the tensor times the roots.
  Domain domain = {};

  /// For the result of an operation, which has no history of its own.
  void start_anew(const ErrorFigure& figure, int spectra) {
    error = figure;
    report = {};
    report.singular_values.resize(spectra);
    publish_error();
  }
  void publish_error() {
    error.publish(report);
    report.error_is_weighted = !domain.weights.empty();
    if (report.error_is_weighted) report.rmse = report.psnr = std::nullopt;
  }
};

}  // namespace pintuck::detail
