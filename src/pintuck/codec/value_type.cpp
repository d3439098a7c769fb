#include "pintuck/codec/value_type.hpp"

namespace pintuck::detail::codec {
namespace {

/// 0 unless it is an integer type.
Index bytes_of_an_integer(const std::string& value_type) {
  const std::string name = value_type.substr(0, value_type.find(in_halves));
  for (const Index bytes : {1, 2, 4, 8}) {
    if (name == text("int", 8 * bytes) || name == text("uint", 8 * bytes)) return bytes;
  }
  return name == "bool" ? 1 : 0;
}

}  // namespace

bool is_integer_type(const std::string& value_type) {
  return !value_type.empty() && bytes_of_an_integer(value_type) > 0;
}

void adapt_to_type(Job& job, const std::string& value_type, const Extents& shape,
                   Index bytes_of_a_real) {
  if (value_type.empty()) return;
  Target& target = job.target;
  if (!is_integer_type(value_type) && value_type != text("complex", 16 * bytes_of_a_real))
    reject("the type '", value_type, "' is no integer type, and no complex one of these reals");
  if (!target.bounds_the_error())
    reject("values of type ", value_type, " need an error as their target, not ranks");
  if (comes_in_pairs(value_type)) {
    if (shape.size() < 2 || shape.back() != 2)
      reject("values of type ", value_type, " need a last mode of length 2, got the shape ",
             shape_text(shape));
    if (job.options.block.size() == 1)
      job.options.block.resize(shape.size() - 1, job.options.block[0]);
    if (job.options.block.size() + 1 == shape.size()) job.options.block.push_back(2);
  }
  if (is_complex_type(value_type)) {
    if (job.options.keep_sum) reject("the sum of complex values cannot be kept");
    // The modulus is up to the root of 2 times either part. A relative bound on both parts holds
    // for it too.
    constexpr double for_a_part = 0.70710678;
    for (std::optional<double>* bound : {&target.max_error, &target.rmse}) {
      if (*bound) **bound *= for_a_part;
    }
    if (target.max_error && target.rel_error) *target.rel_error *= for_a_part;
    if (target.psnr) *target.psnr -= 20 * std::log10(for_a_part);
    return;
  }
  job.whole_numbers = true;
  job.precision = {0, 0, 1, false};
  job.input_bytes =
      product(shape) * bytes_of_an_integer(value_type) / (comes_in_pairs(value_type) ? 2 : 1);
  if (comes_in_pairs(value_type)) target = MaxError(0);
}

}  // namespace pintuck::detail::codec
