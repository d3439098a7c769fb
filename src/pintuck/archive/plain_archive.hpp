#pragma once

// Between an archive and a decomposition to compute with, for io::save and io::load.

#include "pintuck/htucker/model.hpp"

namespace pintuck::detail {

/// Collective, if ranks hold the core between them. With a tolerance, the arrays are coded.
template <class T>
void save_model(Device<T>& device, const Model<T>& model, const std::string& path, bool overwrite,
                std::optional<double> tolerance = {});

/// Throws unless the archive has this format. Several holders each read a box of a Tucker core. A
/// scaling is undone, in double.
template <class T>
Model<T> load_model(const Devices& devices, Device<T>& device, const std::string& path,
                    const std::string& format, Peers& holders = Peers::alone());

}  // namespace pintuck::detail
