#include "pintuck/formats/tuckermpi/result_files.hpp"

#include <filesystem>

#include "pintuck/core/error.hpp"
#include "pintuck/core/staged.hpp"
#include "pintuck/formats/dataset.hpp"
#include "pintuck/formats/text.hpp"
#include "pintuck/tucker/arithmetic.hpp"

namespace pintuck::detail {
namespace {

std::string factor_path(const std::string& prefix, int mode) {
  return text(prefix, "_mat_", mode, ".mpi");
}

std::vector<std::string> words_of(const std::string& contents) {
  std::vector<std::string> words;
  for (const std::string& line : lines_of(contents)) {
    std::istringstream stream(line);
    for (std::string word; stream >> word;) words.push_back(word);
  }
  return words;
}

Extents read_integers(const std::string& path) {
  std::string list;
  for (const std::string& word : words_of(read_small_file(path))) list += " " + word;
  return parse_integers(list, "the contents of '" + path + "'");
}

Tensor<double> read_array(Device<double>& device, const std::string& path, const Extents& shape,
                          int bytes) {
  const DatasetHandle file = open_raw(path, {shape, ScalarType{'f', bytes}, true, 0});
  Tensor<double> x = device.allocate("pintuck::archive", shape);
  Staged<double> staged(device, x, Staged<double>::overwritten);
  file->read(Box::whole(shape), staged.data());
  staged.write_back();
  if (device.scan(x, x.strides, NanIs::an_error).first_non_finite != Scan::none)
    fail("'", path, "' holds a value that is not finite");
  return x;
}

/// The precision is recorded nowhere. Only one of the two makes the sizes of all files agree.
std::pair<Extents, int> ranks_and_precision(const std::string& prefix, const Extents& shape) {
  const std::string ranks_path = prefix + "_ranks.txt";
  const Extents listed =
      std::filesystem::exists(ranks_path) ? read_integers(ranks_path) : Extents{};
  const Index core_bytes = File(prefix + "_core.mpi", File::reading).size();
  for (const int bytes : {8, 4}) {
    Extents ranks;
    for (int k = 0; k < count(shape); ++k)
      ranks.push_back(File(factor_path(prefix, k), File::reading).size() / bytes / shape[k]);
    if (core_bytes > 0 && saturating_product({saturating_product(ranks), bytes}) == core_bytes &&
        (listed.empty() || listed == ranks)) {
      return {ranks, bytes};
    }
  }
  fail("the sizes of the files '", prefix, "_*' fit neither float32 nor float64 for the shape ",
       shape_text(shape), listed.empty() ? "" : " and the ranks " + shape_text(listed));
}

}  // namespace

std::optional<Scaling> parse_scale_file(const std::string& contents, const Extents& shape) {
  const std::vector<std::string> words = words_of(contents);
  if (words.empty()) fail("the scale file is empty");
  const Index mode = parse_integers(words[0], "the mode in the scale file")[0];
  if (mode >= count(shape)) return std::nullopt;
  if (mode < 0 || words.size() % 2 == 0 || count(words) / 2 != shape[mode]) {
    fail("the scale file has ", words.size() - 1,
         " numbers, which is not two for each slice of mode ", mode);
  }
  Scaling scaling{"imported", static_cast<int>(mode), {}, {}};
  for (std::size_t i = 1; i < words.size(); i += 2) {
    scaling.scale.push_back(parse_real(words[i], "a scale"));
    scaling.shift.push_back(parse_real(words[i + 1], "a shift"));
    if (scaling.scale.back() == 0) fail("the scale file has a scale of 0");
  }
  return scaling;
}

ResultFiles import_tuckermpi(const std::string& prefix, Extents shape, Device<double>& device) {
  const File core(prefix + "_core.mpi", File::reading);
  if (shape.empty()) {
    if (!std::filesystem::exists(prefix + "_size.txt"))
      reject("there is no '", prefix, "_size.txt'; give --shape");
    shape = read_integers(prefix + "_size.txt");
  }
  check_shape(shape);
  const auto [ranks, bytes] = ranks_and_precision(prefix, shape);
  TuckerData<double> t;
  t.shape = shape;
  t.core = read_array(device, prefix + "_core.mpi", ranks, bytes);
  for (int k = 0; k < count(shape); ++k)
    t.factors.push_back(read_array(device, factor_path(prefix, k), {shape[k], ranks[k]}, bytes));
  t = orthogonalized(device, std::move(t));
  t.start_anew(ErrorFigure::unknown(norm(device, t)), count(shape));
  t.report.method = Method::st_hosvd;
  ResultFiles result{t, {}, bytes == 4};
  if (std::filesystem::exists(prefix + "_scale.txt"))
    result.scaling = parse_scale_file(read_small_file(prefix + "_scale.txt"), shape);
  return result;
}

std::vector<std::string> tuckermpi_paths(const std::string& prefix, int order) {
  std::vector<std::string> paths{prefix + "_size.txt", prefix + "_ranks.txt", prefix + "_scale.txt",
                                 prefix + "_core.mpi"};
  for (int k = 0; k < order; ++k) paths.push_back(factor_path(prefix, k));
  return paths;
}

void export_tuckermpi(const std::vector<const OutputFile*>& outputs, Device<double>& device,
                      const TuckerData<double>& t, const std::optional<Scaling>& scaling) {
  auto next = outputs.begin();
  const auto write = [&](const void* data, std::size_t bytes) {
    const OutputFile& output = **next++;
    File(output.temporary(), File::writing, output.path()).append(data, static_cast<Index>(bytes));
  };
  const auto write_text = [&](const std::string& lines) { write(lines.data(), lines.size()); };
  const auto write_array = [&](const Tensor<double>& x) {
    Staged<double> staged(device,
                          x.dense(all_modes(x.order())) ? x : device.clone("pintuck::export", x),
                          Staged<double>::needed);
    write(staged.data(), staged.bytes());
  };
  write_text(join(t.shape, "\n") + "\n");
  write_text(join(t.ranks(), "\n") + "\n");

  std::ostringstream lines;
  lines.precision(17);
  lines << (scaling ? scaling->mode : count(t.shape)) << '\n';
  for (std::size_t i = 0; scaling && i < scaling->scale.size(); ++i)
    lines << scaling->scale[i] << ' ' << scaling->shift[i] << '\n';
  write_text(lines.str());
  write_array(t.core);
  for (int k = 0; k < count(t.shape); ++k) write_array(explicit_factor(device, t, k));
}

}  // namespace pintuck::detail
