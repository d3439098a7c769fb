#include "pintuck/linalg/range_finder.hpp"

#include <algorithm>
#include <cmath>

#include "pintuck/kernels/sample.hpp"
#include "pintuck/linalg/cholesky_qr.hpp"
#include "pintuck/linalg/eigenvectors.hpp"
#include "pintuck/linalg/orthonormalize.hpp"

namespace pintuck::detail {
namespace {

/// With the usual oversampling this makes 48 columns, which fill whole vector registers.
constexpr Index first_guess = 43;

template <class T>
struct Search {
  int task;
  Tensor<T> sample;
  double squared_norm;
  Index width;
  Tensor<T> range;       ///< absent when the sketch would be as wide as the sample is high
  Tensor<T> transposed;  ///< the Gaussian matrix, then the sample's transpose times the range
  HostMatrix reduced;
  Spectrum spectrum;
  HostMatrix rotation;
  bool is_gram = false;  ///< `reduced` is the sample's Gram matrix
};

template <class T>
HostMatrix gram_of(Device<T>& device, const Tensor<T>& sample, double loss_fraction) {
  HostMatrix gram(sample.rows(), sample.rows());
  device.add_gram(sample, {0}, !gram_resolves(loss_fraction, std::numeric_limits<T>::epsilon()),
                  gram);
  return gram;
}

/// Up to this height, a sample's own Gram matrix costs less than a sketch of this width, or than
/// the search for a width that has not been found yet.
Index most_rows_for_an_svd(const RankChoice& choice, Index width) {
  const bool searching =
      choice.loss_fraction && choice.most > width &&
      gram_resolves(*choice.loss_fraction, std::numeric_limits<double>::epsilon());
  // The first sketch costs as much as a Gram matrix of eleven times its width, and may be in vain.
  return searching ? std::max(6 * width, 11 * std::min(width, first_guess + 5)) : 5 * width / 2;
}

template <class T>
void sketch_ranges(Device<T>& device, const std::vector<Search<T>*>& searches, int power) {
  for (int step = 0; step <= power; ++step) {
    std::vector<Product<T>> products;
    std::vector<Tensor<T>> ranges;
    for (const Search<T>* s : searches) {
      products.push_back({s->sample, s->transposed, s->range});
      ranges.push_back(s->range);
    }
    device.multiply(products);
    orthonormalize(device, ranges);
    for (int i = 0; i < count(searches); ++i) {
      Search<T>& s = *searches[i];
      s.range = ranges[i];
      products[i] = {s.sample.transposed(), s.range, s.transposed};
    }
    device.multiply(products);
  }
}

/// What the range misses of the sample. A difference of norms cannot show a small remainder.
template <class T>
double missed(Device<T>& device, const Search<T>& s, const RankChoice& choice) {
  if (!choice.loss_fraction ||
      gram_resolves(*choice.loss_fraction, std::numeric_limits<T>::epsilon())) {
    return std::max(0.0, s.squared_norm - s.spectrum.total());
  }
  const Tensor<T> projection = device.allocate("pintuck::sample_projection", s.sample.extents);
  device.multiply({{s.range, s.transposed.transposed(), projection}});
  return device.compare(s.sample, projection, 1).squared_distance;
}

template <class T>
Tensor<T> leading_vectors(Device<T>& device, const Search<T>& s, Index rank,
                          std::vector<Product<T>>& products) {
  Tensor<T> rotation = device.to_device("pintuck::basis", s.rotation.leading_columns(rank));
  if (s.range.absent()) return rotation;
  products.push_back(
      {s.range, rotation, device.allocate("pintuck::basis", {s.sample.rows(), rank})});
  return products.back().c;
}

}  // namespace

bool starts_from_the_gram(Index rows, const RankChoice& choice, const RangeSettings& settings) {
  return !settings.only_ordered && settings.exact_if_cheaper && choice.loss_fraction &&
         gram_resolves(*choice.loss_fraction, std::numeric_limits<double>::epsilon()) &&
         rows <=
             most_rows_for_an_svd(choice, std::min(choice.most, first_guess) + settings.oversample);
}

template <class T>
std::vector<Basis<T>> find_ranges(Device<T>& device, const std::vector<RangeTask<T>>& tasks,
                                  const RangeSettings& settings) {
  if (settings.only_ordered) return ordered_ranges(device, tasks, settings);
  std::vector<Basis<T>> bases(tasks.size());
  std::vector<Tensor<T>> samples;
  samples.reserve(tasks.size());
  for (const RangeTask<T>& task : tasks) samples.push_back(task.sample);
  const std::vector<double> squared_norms = device.squared_norms(samples);
  std::vector<Search<T>> searches;
  for (int i = 0; i < count(tasks); ++i) {
    const RankChoice& choice = tasks[i].choice;
    const double squared_norm = squared_norms[i];
    if (!(squared_norm <= largest_safe_square<T>)) {
      bases[i].spectrum.beyond = std::nan("");
      continue;
    }
    const Index rank = choice.loss_fraction ? std::min(choice.most, first_guess) : choice.most;
    searches.push_back(
        {i, tasks[i].sample, squared_norm, rank + settings.oversample, {}, {}, {}, {}, {}});
  }

  while (!searches.empty()) {
    std::vector<Search<T>*> sketched;
    for (Search<T>& s : searches) {
      const Index rows = s.sample.rows();
      s.range = {};
      if (rows <= (settings.exact_if_cheaper ? most_rows_for_an_svd(tasks[s.task].choice, s.width)
                                             : s.width))
        continue;
      s.transposed = gaussian_matrix(device, tasks[s.task].stream, s.sample.columns(), s.width);
      s.range = device.allocate("pintuck::basis", {rows, s.width});
      sketched.push_back(&s);
    }
    if (!sketched.empty()) sketch_ranges(device, sketched, settings.power);
    std::vector<Tensor<T>> small;
    for (Search<T>& s : searches) {
      const std::optional<double>& fraction = tasks[s.task].choice.loss_fraction;
      s.is_gram = s.range.absent() && fraction &&
                  gram_resolves(*fraction, std::numeric_limits<double>::epsilon());
      if (!s.is_gram) small.push_back(s.range.absent() ? s.sample : s.transposed);
    }
    std::vector<HostMatrix> on_host = device.all_to_host(std::exchange(small, {}));
    auto next = on_host.begin();
    for (Search<T>& s : searches)
      s.reduced = s.is_gram ? gram_of(device, s.sample, *tasks[s.task].choice.loss_fraction)
                            : std::move(*next++);
    Extents sizes;
    for (const Search<T>& s : searches)
      sizes.push_back(std::min(s.reduced.rows, s.reduced.columns));
    solve_side_by_side(device.workers(), sizes, [&](int i, const host::Workers& workers) {
      Search<T>& s = searches[i];
      if (s.is_gram) {
        Eigenvectors found =
            leading_eigenvectors(std::exchange(s.reduced, {}), tasks[s.task].choice, workers);
        s.spectrum = std::move(found.spectrum);
        s.rotation = std::move(found.vectors);
        return;
      }
      if (!s.range.absent()) s.reduced = s.reduced.transposed();
      std::tie(s.spectrum, s.rotation) =
          small_svd(s.reduced, tasks[s.task].choice, std::numeric_limits<T>::epsilon());
      s.reduced = {};
    });

    std::vector<Search<T>> unfinished;
    std::vector<Product<T>> products;
    for (Search<T>& s : searches) {
      const RankChoice& choice = tasks[s.task].choice;
      if (!s.range.absent()) s.spectrum.beyond = missed(device, s, choice);
      const Index rank = choice.rank(s.spectrum);
      const bool cramped =
          choice.loss_fraction && rank < choice.most && rank + settings.oversample >= s.width;
      if (cramped && !s.range.absent() && s.width < s.sample.columns()) {
        const Index likely =
            s.spectrum.likely_rank_for(*choice.loss_fraction * s.spectrum.total(), rank);
        s.width = std::min({std::clamp(likely, 2 * s.width, 4 * s.width),
                            choice.most + settings.oversample + 1, s.sample.columns()});
        unfinished.push_back(s);
      } else {
        bases[s.task].spectrum = s.spectrum;
        if (rank < s.sample.rows() || settings.gives_square_bases)
          bases[s.task].vectors = leading_vectors(device, s, rank, products);
      }
    }
    device.multiply(products);
    searches = std::move(unfinished);
  }
  for (Basis<T>& basis : bases) {
    polish_if_long(device, basis.vectors);
    if (!basis.vectors.absent()) device.fix_signs(basis.vectors);
  }
  return bases;
}

#define PINTUCK_INSTANTIATE(T)                                                             \
  template std::vector<Basis<T>> find_ranges(Device<T>&, const std::vector<RangeTask<T>>&, \
                                             const RangeSettings&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail
