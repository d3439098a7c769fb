/* Writes through the filter, names a native type, and leaves the closing to HDF5's exit handler. */

#include <hdf5.h>
#include <math.h>
#include <string.h>

int main(void) {
  enum { n = 100 };
  static double x[n][n];
  const double fill = -1;
  const double bound = 0.3;
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j < n; ++j) x[i][j] = i % 10 != 0 ? 5 * sin(i / 9. + j / 7.) : fill;
  }
  unsigned words[3] = {4};
  memcpy(words + 1, &bound, sizeof bound);
  const hsize_t shape[2] = {n, n};
  const hid_t storage = H5Pcreate(H5P_DATASET_CREATE);
  H5Pset_chunk(storage, 2, shape);
  H5Pset_fill_value(storage, H5T_NATIVE_DOUBLE, &fill);
  H5Pset_filter(storage, 47101, H5Z_FLAG_MANDATORY, 3, words);
  const hid_t file = H5Fcreate("unclosed.h5", H5F_ACC_TRUNC, H5P_DEFAULT, H5P_DEFAULT);
  const hid_t dataset = H5Dcreate2(file, "T", H5T_NATIVE_DOUBLE, H5Screate_simple(2, shape, NULL),
                                   H5P_DEFAULT, storage, H5P_DEFAULT);
  return H5Dwrite(dataset, H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, x) < 0;
}
