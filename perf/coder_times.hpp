#pragma once

#include <fstream>

#include "harness.hpp"
#include "pintuck/core/stopwatch.hpp"
#include "pintuck/pintuck.hpp"

namespace pintuck::perf {

/// SHAPE:ERROR:FILE names raw values, first index fastest, and the error to compress them to.
struct FieldRequest {
  Extents shape;
  double error = 0;
  std::string path;

  explicit FieldRequest(const std::string& request) {
    std::istringstream parts(request);
    char separator = ',';
    for (Index extent = 0; separator == ',' && parts >> extent >> separator;)
      shape.push_back(extent);
    if (!std::getline(parts >> error >> separator, path))
      detail::reject("expected SHAPE:ERROR:FILE, got '", request, "'");
  }
};

/// The median seconds to encode floats to an RMSE, and to decode them.
inline std::pair<double, double> coder_times(const FieldRequest& request) {
  const auto& [shape, rmse, path] = request;
  const Kokkos::DefaultExecutionSpace exec;
  const Kokkos::View<float*> values("field", detail::product(shape));
  const Kokkos::View<float*> copy("copy", values.size());
  const auto on_host = Kokkos::create_mirror_view(values);
  if (!std::ifstream(path, std::ios::binary)
           .read(reinterpret_cast<char*>(on_host.data()),
                 static_cast<Index>(values.size() * sizeof(float))))
    detail::fail("cannot read ", values.size(), " floats from '", path, "'");
  Kokkos::deep_copy(values, on_host);
  using Field = TensorRef<float, Kokkos::DefaultExecutionSpace::memory_space>;
  std::vector<double> encoding;
  std::vector<double> decoding;
  for (int run = 0; run < 5; ++run) {
    const detail::Stopwatch clock{};
    const std::vector<std::byte> stream = encode(exec, Field(values.data(), shape), Rmse(rmse));
    encoding.push_back(clock.seconds());
    decode(exec, stream, Field(copy.data(), shape));
    decoding.push_back(clock.seconds() - encoding.back());
  }
  return {median(encoding), median(decoding)};
}

}  // namespace pintuck::perf
