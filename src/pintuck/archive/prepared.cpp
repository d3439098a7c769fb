#include "pintuck/archive/prepared.hpp"

#include "pintuck/source/mapped_source.hpp"

namespace pintuck::detail {

Prepared::Prepared(const Resources& resources, const OpenInput& input, const Request& request,
                   OpenTensor::Reading reading)
    : dataset(resources, *input.dataset),
      provenance(Provenance::of(dataset.info(), input.is_raw)),
      tensor_(resources, dataset, reading) {
  provenance.tolerance = request.target.tolerance;
  if (request.scaling.empty()) return;
  const std::vector<Statistics> slices = survey(tensor_.source(), request.scale_mode);
  const Scaling& scaling = provenance.scaling.emplace(
      Scaling::fitted(request.scaling, request.scale_mode, slices, request.least_scale));
  provenance.amplification = scaling.amplification(slices);
  Device<double>& device = resources.device();
  if (in_memory()) {
    scaling.apply(device, tensor_.block(), tensor_.copy());
    return;
  }
  scaled_ = std::make_unique<MappedSource<double>>(
      tensor_.source(),
      [&device, scaling](const Box& box, const Tensor<double>& from, const Tensor<double>& to) {
        device.copy(from, to);
        scaling.apply(device, box, to);
      });
}

}  // namespace pintuck::detail
