#include "pintuck/formats/foreign.hpp"

#include <filesystem>
#include <map>

#include "pintuck/core/error.hpp"
#include "pintuck/core/file.hpp"
#include "pintuck/formats/decoding.hpp"
#include "pintuck/formats/text.hpp"

namespace pintuck::detail {
namespace {

namespace fs = std::filesystem;

/// The flags that read the first image as raw binary. Empty if there are none.
std::string flags_for_fits(const File& file) {
  constexpr Index card = 80;
  constexpr Index record = 2880;
  const std::string header = file.read_text(0, 400 * record);
  std::map<std::string, double> values{{"BSCALE", 1}};
  Index at = 0;
  for (; at + card <= count(header) && trimmed(header.substr(at, 8)) != "END"; at += card) {
    const std::vector<double> numbers = numbers_in(split(header.substr(at + 10, 70), '/')[0]);
    if (numbers.size() == 1 && std::abs(numbers[0]) < 1e15)
      values[trimmed(header.substr(at, 8))] = numbers[0];
  }
  const auto whole = [&](const std::string& key) { return static_cast<Index>(values[key]); };
  Extents shape;
  for (Index k = std::min<Index>(whole("NAXIS"), max_order); k > 0; --k)
    shape.push_back(whole(text("NAXIS", k)));
  if (at + card > count(header) || shape.empty() || shape.back() < 1 || values["BSCALE"] != 1 ||
      values["BZERO"] != 0 || values.count("BLANK") > 0)
    return "";
  const Index bits = whole("BITPIX");
  return text("--shape ", join(shape, ","), " --dtype '>",
              bits < 0    ? 'f'
              : bits == 8 ? 'u'
                          : 'i',
              std::abs(bits) / 8, "' --offset ", ceil_div(at + card, record) * record);
}

}  // namespace

void refuse_foreign_formats(const std::string& path) {
  std::error_code ignored;
  const auto holds = [&](const char* name) { return fs::exists(fs::path(path) / name, ignored); };
  const auto refuse_zarr = [&](const char* what, const char* how) {
    fail("'", path, "' is a Zarr ", what, "; convert it in Python with ", how);
  };
  if (holds(".zarray") ||
      (holds("zarr.json") &&
       read_small_file(fs::path(path) / "zarr.json").find("\"group\"") == std::string::npos))
    refuse_zarr("array", "numpy.save('out.npy', zarr.open_array(PATH)[...])");
  if (holds("zarr.json") || holds(".zgroup"))
    refuse_zarr("store", "xarray.open_zarr(PATH).to_netcdf('out.nc')");
  if (holds("md.idx") ||
      (lowercase(fs::path(path).extension()) == ".bp" && fs::is_directory(path + ".dir", ignored)))
    fail("'", path, "' is an ADIOS2 BP file; convert it in Python with numpy.save('out.npy', ",
         "adios2.FileReader(PATH).read(NAME, step_selection=[FIRST, STEPS]))");
  if (!fs::is_regular_file(path, ignored)) return;
  const File file(path, File::reading);
  // A bulletin's heading may come before a GRIB message.
  const std::string start = file.read_text(0, 128);
  if (const std::size_t at = start.find("GRIB"); at != std::string::npos && at + 7 < start.size() &&
                                                 (start[at + 7] == 1 || start[at + 7] == 2))
    fail("'", path, "' is a GRIB file; convert it with cdo -f nc4 copy IN out.nc");
  if (start.rfind("SIMPLE  =", 0) != 0) return;
  const std::string flags = flags_for_fits(file);
  fail("'", path, "' is a FITS file; ",
       flags.empty() ? "convert it in Python with numpy.save('out.npy', "
                       "astropy.io.fits.getdata(PATH))"
                     : "compress reads its image as raw binary, with " + flags);
}

}  // namespace pintuck::detail
