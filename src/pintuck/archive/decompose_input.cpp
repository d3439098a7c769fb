#include "pintuck/archive/decompose_input.hpp"

#include "pintuck/archive/input.hpp"
#include "pintuck/prepare/decompose_model.hpp"

namespace pintuck::detail {

template <class T>
Model<T> decompose_input(const Context& context, const Input& input, const Target& target,
                         const Options& options, const std::optional<Tree>& tree) {
  const Resources& resources = resources_of(context);
  check_model_request(input.shape(), target, options, tree);
  MeteredDataset dataset(resources, *data_of(input)->dataset);
  const OpenTensor tensor(resources, dataset, OpenTensor::once_if_it_fits);
  tensor.source().show_progress(options.progress);
  if constexpr (std::is_same_v<T, float>) {
    return decompose_doubles(tensor.source(), resources.float_device(), target, options, tree);
  } else {
    return decompose_doubles(tensor.source(), resources.device(), target, options, tree);
  }
}

#define PINTUCK_INSTANTIATE(T)                                                                   \
  template Model<T> decompose_input(const Context&, const Input&, const Target&, const Options&, \
                                    const std::optional<Tree>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
