#include "field_list.hpp"

#include <cmath>
#include <filesystem>
#include <fstream>
#include <random>

#include "pintuck/core/error.hpp"
#include "pintuck/kernels/multi_ttm.hpp"

namespace pintuck::perf {
namespace {

constexpr Index wavenumbers = 200;

void fill_with_turbulence(Device<double>& device, const Extents& shape, const Tensor<double>& out) {
  const Tensor<double> core = device.allocate("perf::core", Extents(3, wavenumbers));
  device.upload(turbulent_core().data(), core);
  std::vector<Tensor<double>> factors;
  for (int k = 0; k < 3; ++k) {
    detail::HostMatrix cosines(out.extents[k], wavenumbers);
    for (Index j = 0; j < wavenumbers; ++j) {
      for (Index i = 0; i < cosines.rows; ++i)
        cosines(i, j) = std::cos(M_PI * (static_cast<double>(i) + 0.5) * static_cast<double>(j) /
                                 static_cast<double>(shape[k]));
    }
    factors.push_back(device.to_device("perf::cosines", cosines));
  }
  detail::multi_ttm(device, core, factors, out);
}

void fill_from_a_file(Device<double>& device, const Field& field, const Tensor<double>& out) {
  std::vector<float> floats(detail::product(field.shape));
  if (!std::ifstream(field.origin, std::ios::binary)
           .read(reinterpret_cast<char*>(floats.data()),
                 static_cast<Index>(floats.size() * sizeof(float))))
    detail::fail("cannot read ", floats.size(), " floats from '", field.origin, "'");
  const Tensor<double> whole = device.allocate("perf::field", field.shape);
  device.upload(std::vector<double>(floats.begin(), floats.end()).data(), whole);
  device.copy(whole.block(detail::Box::whole(out.extents)), out);
}

}  // namespace

const std::vector<double>& turbulent_core() {
  static const std::vector<double> core = [] {
    std::mt19937_64 bits(1);  // NOLINT(cert-msc32-c,cert-msc51-cpp): the same field each time
    std::normal_distribution<double> normal;
    std::vector<double> gains(3 * wavenumbers * wavenumbers);
    for (std::size_t square = 0; square < gains.size(); ++square) {
      const double k = std::sqrt(static_cast<double>(square + 4));
      gains[square] = std::pow(k, -11.0 / 6) * std::exp(-k / 20);
    }
    std::vector<double> values;
    values.reserve(wavenumbers * wavenumbers * wavenumbers);
    for (Index c = 0; c < wavenumbers; ++c) {
      for (Index b = 0; b < wavenumbers; ++b) {
        for (Index a = 0; a < wavenumbers; ++a)
          values.push_back(normal(bits) * gains[a * a + b * b + c * c]);
      }
    }
    return values;
  }();
  return core;
}

Extents Field::corner(Index most) const {
  Extents part = shape;
  while (detail::product(part) > most) {
    Index& longest = *std::max_element(part.begin(), part.end());
    longest = detail::ceil_div(longest, 2);
  }
  return part;
}

void Field::fill(Device<double>& device, const Tensor<double>& out) const {
  if (origin == "turbulence") {
    fill_with_turbulence(device, shape, out);
  } else if (origin == "workload") {
    device.copy(make_block(device, workload_named(name, false), detail::Box::whole(out.extents)),
                out);
  } else {
    fill_from_a_file(device, *this, out);
  }
  device.fence();
}

std::vector<Field> read_field_list(const std::string& path) {
  std::ifstream file(path);
  std::vector<Field> fields;
  for (std::string line; std::getline(file, line);) {
    Field& field = fields.emplace_back();
    std::string shape;
    std::istringstream words(line);
    if (!std::getline(words >> field.name >> shape >> field.tolerance >> std::ws, field.origin))
      detail::reject("expected NAME SHAPE TOLERANCE ORIGIN in '", path, "', got '", line, "'");
    std::istringstream extents(shape);
    for (std::string extent; std::getline(extents, extent, 'x');)
      field.shape.push_back(std::stoll(extent));
    if (!field.is_made()) field.origin = std::filesystem::path(path).parent_path() / field.origin;
  }
  if (fields.empty()) detail::reject("there is no list of fields in '", path, "'");
  return fields;
}

}  // namespace pintuck::perf
