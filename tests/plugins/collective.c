/* Each rank writes half of the rows, and the chunks in the middle get a part from both. */

#include <hdf5.h>
#include <math.h>
#include <pintuck.h>

int main(int argc, char** argv) {
  enum { rows = 50, columns = 90 };
  static double values[rows][columns];
  int rank = 0;
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  for (int i = 0; i < rows; ++i) {
    for (int j = 0; j < columns; ++j) values[i][j] = sin((rank * rows + i) / 9.0 + j / 7.0);
  }
  const hsize_t shape[] = {2 * rows, columns}, chunk[] = {40, 45};
  const hsize_t start[] = {rank * rows, 0}, own[] = {rows, columns};
  unsigned words[PINTUCK_MAX_FILTER_WORDS];
  size_t n = 0;
  int failed = pintuck_filter_parameters("max_error=0.01", words, &n);

  const hid_t access = H5Pcreate(H5P_FILE_ACCESS), storage = H5Pcreate(H5P_DATASET_CREATE);
  const hid_t transfer = H5Pcreate(H5P_DATASET_XFER), space = H5Screate_simple(2, shape, NULL);
  H5Pset_fapl_mpio(access, MPI_COMM_WORLD, MPI_INFO_NULL);
  H5Pset_dxpl_mpio(transfer, H5FD_MPIO_COLLECTIVE);
  H5Pset_chunk(storage, 2, chunk);
  H5Pset_filter(storage, PINTUCK_FILTER_ID, H5Z_FLAG_MANDATORY, n, words);
  const hid_t file = H5Fcreate("collective.h5", H5F_ACC_TRUNC, H5P_DEFAULT, access);
  const hid_t dataset =
      H5Dcreate2(file, "T", H5T_NATIVE_DOUBLE, space, H5P_DEFAULT, storage, H5P_DEFAULT);
  H5Sselect_hyperslab(space, H5S_SELECT_SET, start, NULL, own, NULL);
  failed |= H5Dwrite(dataset, H5T_NATIVE_DOUBLE, H5Screate_simple(2, own, NULL), space, transfer,
                     values) < 0;
  failed |= H5Dclose(dataset) < 0 || H5Fclose(file) < 0;
  MPI_Finalize();
  return failed;
}
