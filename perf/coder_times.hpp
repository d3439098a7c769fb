#pragma once

#include <fstream>

#include "harness.hpp"
#include "pintuck/core/stopwatch.hpp"
#include "pintuck/pintuck.hpp"

namespace pintuck::perf {

/// The median seconds to encode and to decode raw floats, first index fastest, from
/// SHAPE:RMSE:FILE.
inline std::pair<double, double> coder_times(const std::string& request) {
  std::istringstream fields(request);
  Extents shape;
  char separator = ',';
  for (Index extent = 0; separator == ',' && fields >> extent >> separator;)
    shape.push_back(extent);
  double rmse = 0;
  std::string path;
  if (!std::getline(fields >> rmse >> separator, path))
    detail::reject("--code takes SHAPE:RMSE:FILE, got '", request, "'");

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
    const detail::Stopwatch clock;
    const std::vector<std::byte> stream = encode(exec, Field(values.data(), shape), Rmse(rmse));
    encoding.push_back(clock.seconds());
    decode(exec, stream, Field(copy.data(), shape));
    decoding.push_back(clock.seconds() - encoding.back());
  }
  return {median(encoding), median(decoding)};
}

}  // namespace pintuck::perf
