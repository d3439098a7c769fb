#pragma once

#include "pintuck/archive/input.hpp"
#include "pintuck/archive/provenance.hpp"

namespace pintuck::detail {

/// The first steps of every compression: the input as a source, scaled if the request says so.
class Prepared {
 public:
  Prepared(const Resources& resources, const OpenInput& input, const Request& request,
           OpenTensor::Reading reading);

  MeteredDataset dataset;
  Provenance provenance;

  Source<double>& source() const { return scaled_ ? *scaled_ : tensor_.source(); }
  bool in_memory() const { return !tensor_.copy().absent(); }
  int passes() const { return tensor_.source().passes(); }

 private:
  OpenTensor tensor_;
  std::unique_ptr<Source<double>> scaled_;
};

}  // namespace pintuck::detail
