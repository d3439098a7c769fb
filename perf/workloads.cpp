#include "workloads.hpp"

#include <algorithm>
#include <cmath>
#include <fstream>
#include <random>

#include "pintuck/core/error.hpp"
#include "pintuck/core/staged.hpp"
#include "pintuck/kernels/ttm_plan.hpp"
#include "pintuck/synthetic/tensors.hpp"

namespace pintuck::perf {
namespace {

bool is_prime(Index n) {
  for (Index divisor = 2; divisor * divisor <= n; ++divisor) {
    if (n % divisor == 0) return false;
  }
  return true;
}

enum Family { primes, powers_of_two, tiny_modes, one_long_mode, families };

Extents awkward_shape(std::mt19937_64& random, int order, Family family, Index entries) {
  const auto uniform = [&] { return static_cast<double>(random() >> 11) * 0x1p-53; };
  Extents shape;
  auto left = static_cast<double>(entries);
  for (int k = 0; k < order; ++k) {
    double n = std::pow(left, 1.0 / (order - k));
    if (k + 1 < order) n *= std::exp(uniform() - 0.5);
    if (family == tiny_modes && k < order / 2) n = 2 + std::floor(3 * uniform());
    if (family == one_long_mode && k == 0) n = std::pow(left, order == 2 ? 0.7 : 0.55);
    Index extent = std::max<Index>(2, std::llround(n));
    if (family == powers_of_two) extent = Index{1} << std::llround(std::log2(extent));
    while (family == primes && !is_prime(extent)) ++extent;
    shape.push_back(extent);
    left /= static_cast<double>(extent);
  }
  for (int k = order - 1; k > 0; --k) std::swap(shape[k], shape[random() % (k + 1)]);
  return shape;
}

}  // namespace

Modes Workload::layout() const {
  const int order = detail::count(shape);
  return last_index_fastest ? detail::last_fastest(order) : detail::all_modes(order);
}

Workload Workload::transposed() const { return {name + "-right", kind, shape, ranks, true}; }

double Workload::flops() const {
  Modes modes;
  for (int k = 0; k < detail::count(shape); ++k) {
    if (ranks[k] < shape[k]) modes.push_back(k);
  }
  return detail::ttm_flops(shape, ranks, detail::cheapest_order(shape, ranks, modes));
}

std::vector<Workload> headline_workloads(bool tiny) {
  if (tiny) {
    return {{"A", Workload::paper_tucker, Extents(4, 15), Extents(4, 5)},
            {"B", Workload::low_rank, Extents(3, 48), Extents(3, 4)},
            {"C", Workload::low_rank, {3, 4, 16, 12, 27}, {3, 3, 4, 7, 15}}};
  }
  return {{"A", Workload::paper_tucker, Extents(7, 15), Extents(7, 5)},
          {"B", Workload::low_rank, Extents(3, 512), Extents(3, 32)},
          {"C", Workload::low_rank, {5, 4, 6, 112, 80, 270}, {5, 3, 5, 28, 50, 150}}};
}

Workload paper_workload(Workload::Kind kind, int order) {
  const bool flat = kind == Workload::paper_tucker;
  return {detail::text(flat ? "T" : "H", order), kind, Extents(order, 15),
          Extents(order, flat ? 5 : 7)};
}

Workload small_workload() { return {"small", Workload::low_rank, Extents(3, 64), Extents(3, 8)}; }

std::vector<Workload> awkward_workloads(bool tiny) {
  const Index entries = Index{1} << (tiny ? 18 : 27);
  std::mt19937_64 random(2026);
  std::vector<Workload> workloads;
  for (int i = 0; i < 30; ++i) {
    const Extents shape =
        awkward_shape(random, 2 + i % 9, static_cast<Family>(i % families), entries);
    Extents ranks;
    for (const Index n : shape)
      ranks.push_back(
          1 + static_cast<Index>(random() %
                                 std::min<Index>(64, std::min(n, detail::product(shape) / n) / 2)));
    workloads.push_back({detail::text("S", i), Workload::low_rank, shape, ranks});
  }
  return workloads;
}

Workload workload_named(const std::string& name, bool tiny) {
  for (const auto& group :
       {headline_workloads(tiny), awkward_workloads(tiny), {small_workload()}}) {
    for (const Workload& workload : group) {
      if (workload.name == name) return workload;
    }
  }
  detail::reject("there is no workload '", name, "'");
}

template <class T>
Tensor<T> make_block(Device<T>& device, const Workload& w, const detail::Box& box) {
  Tensor<T> block = device.allocate("workload", box.extents, w.layout());
  if (w.kind == Workload::paper_tucker)
    detail::paper_tucker(device, w.shape, w.ranks, 1)(box.offsets, block);
  if (w.kind == Workload::paper_htucker) detail::paper_htucker(device)(box.offsets, block);
  if (w.kind == Workload::low_rank)
    detail::low_rank(device, w.shape, w.ranks, Workload::noise, 1)(box.offsets, block);
  if (w.kind == Workload::from_file) {
    std::vector<double> values(block.size());
    if (!std::ifstream(w.file, std::ios::binary)
             .read(reinterpret_cast<char*>(values.data()), block.size() * Index{sizeof(double)}))
      detail::fail("cannot read ", block.size(), " doubles from '", w.file, "'");
    device.upload(std::vector<T>(values.begin(), values.end()).data(), block);
  }
  device.fence();
  return block;
}

template Tensor<float> make_block(Device<float>&, const Workload&, const detail::Box&);
template Tensor<double> make_block(Device<double>&, const Workload&, const detail::Box&);

void write_workload(Device<double>& device, const Workload& workload, const std::string& path) {
  detail::Staged<double> data(device,
                              make_block(device, workload, detail::Box::whole(workload.shape)),
                              detail::Staged<double>::needed);
  std::ofstream file(path, std::ios::binary);
  if (!file.write(reinterpret_cast<const char*>(data.data()), data.bytes()).flush()) {
    detail::fail("cannot write ", path);
  }
}

}  // namespace pintuck::perf
