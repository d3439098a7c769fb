#include "pintuck/codec/block/transform_block.hpp"

#include "pintuck/codec/block/factor.hpp"
#include "pintuck/codec/entropy/integers.hpp"

namespace pintuck::detail::codec {
namespace {

template <class T>
coding::Residual restore(Workspace<T>& work, const coding::Restore<T>& kernel) {
  coding::Residual sum{};
  if (kernel.x == nullptr) {
    work.run(kernel);
  } else {
    for (const coding::Residual& part : work.collect(kernel)) sum.add(part);
  }
  return sum;
}

}  // namespace

template <class T>
coding::Residual TransformedBlock<T>::decode(Workspace<T>& work, const Tensor<T>& x,
                                             const Tensor<T>& y) const {
  const Phase phase(work, "pintuck::synthesise");
  expand(work, dequantise(work, integers, quantiser).block(Box::whole(used)), bases, y);
  return restore<T>(work, {values_of(y), values_of(x), nullptr, y.size(), mean, 0, scale, finish});
}

template <class T>
coding::Residual TransformedBlock<T>::correct(Workspace<T>& work, const Tensor<T>& x,
                                              const Tensor<T>& y) const {
  return restore<T>(work, {values_of(y), values_of(x), integers_of(corrections), y.size(), 0,
                           correction_step, scale, finish});
}

template <class T>
std::vector<Bytes> TransformedBlock<T>::write(Workspaces& spaces, Effort effort,
                                              Writer& out) const {
  std::vector<Bytes> factors;
  for (const double value : {finish.low, finish.high, double{scale}, double{mean}}) out.real(value);
  for (int k = 0; k < count(bases); ++k) {
    out.number(static_cast<Index>(bases[k].kind));
    if (!bases[k].matrix.absent()) out.number(used[k]);
    const Index start = out.size();
    if (bases[k].kind == Kind::learned)
      write_factor(spaces.of<double>(), bases[k].factor, used[k], out);
    factors.emplace_back(out.bytes.begin() + start, out.bytes.end());
  }
  quantiser.write(out);
  write_integers(spaces.of<T>(), integers.block(Box::whole(used)), wavelet_modes(bases), nonzeros,
                 effort, out);
  out.real(correction_step);
  if (correction_step != 0)
    write_integers(spaces.of<T>(), corrections, {}, of(effort).tries_every_form ? 0 : corrected,
                   effort, out);
  return factors;
}

template <class T>
void decode_transformed(Workspaces& spaces, bool to_float, Reader& in, const Tensor<T>& out) {
  Workspace<T>& work = spaces.of<T>();
  TransformedBlock<T> t{{in.finite("a least value"), in.finite("a greatest value"), to_float},
                        static_cast<T>(in.finite("a scale")),
                        static_cast<T>(in.finite("a mean"))};
  if (!(t.scale > 0)) damaged("a scale is not positive");
  for (const Index n : out.extents) {
    const auto kind =
        static_cast<Kind>(in.number(0, static_cast<Index>(Kind::learned), "the kind of a basis"));
    if (kind == Kind::cosine && n > longest_cosine) damaged("a mode of length ", n, " has cosines");
    const bool learned = kind == Kind::learned;
    const Index most = learned ? std::min(n, out.size() / n) : n;
    t.used.push_back(learned || kind == Kind::cosine ? in.number(1, most, "a rank") : n);
    t.bases.push_back(
        learned ? in_precision<T>(spaces, read_factor(spaces.of<double>(), n, t.used.back(), in))
                : fixed_basis(work, kind, n));
  }
  t.quantiser = Quantiser::read(in);
  t.integers = read_integers(work, t.used, wavelet_modes(t.bases), in);
  t.decode(work, {}, out);
  t.integers = {};
  t.correction_step = static_cast<T>(in.finite("the step of corrections"));
  if (t.correction_step == 0) return;
  t.corrections = read_integers(work, out.extents, {}, in);
  t.correct(work, {}, out);
}

#define PINTUCK_INSTANTIATE(T)         \
  template struct TransformedBlock<T>; \
  template void decode_transformed(Workspaces&, bool, Reader&, const Tensor<T>&);
PINTUCK_FOR_EACH_SCALAR(PINTUCK_INSTANTIATE)
#undef PINTUCK_INSTANTIATE

}  // namespace pintuck::detail::codec
