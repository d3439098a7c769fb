#pragma once

// TuckerMPI's result files: <prefix>_core.mpi, _mat_<k>.mpi, _ranks.txt, _size.txt and _scale.txt.

#include "pintuck/core/file.hpp"
#include "pintuck/prepare/scaling.hpp"
#include "pintuck/tucker/data.hpp"

namespace pintuck::detail {

struct ResultFiles {
  TuckerData<double> tucker;
  std::optional<Scaling> scaling;
  bool float32 = false;
};

/// `shape` is needed only where there is no size file. The error of the result is unknown.
ResultFiles import_tuckermpi(const std::string& prefix, Extents shape, Device<double>& device);

/// The files that an export of this order writes.
std::vector<std::string> tuckermpi_paths(const std::string& prefix, int order);

/// Writes the temporary files of `outputs`, which are those of tuckermpi_paths.
void export_tuckermpi(const std::vector<const OutputFile*>& outputs, Device<double>& device,
                      const TuckerData<double>& t, const std::optional<Scaling>& scaling);

/// The mode, then a scale and a shift for each slice. A mode beyond the last means no scaling.
std::optional<Scaling> parse_scale_file(const std::string& contents, const Extents& shape);

}  // namespace pintuck::detail
