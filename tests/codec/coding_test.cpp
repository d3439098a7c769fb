#include "pintuck/backend/huge_pages.hpp"
#include "pintuck/codec/block/block.hpp"
#include "pintuck/codec/block/transform.hpp"
#include "pintuck/codec/entropy/integers.hpp"
#include "pintuck/codec/entropy/lane_coder.hpp"
#include "support/bench.hpp"

namespace pintuck::test {
namespace {

namespace codec = detail::codec;

template <class T>
class Coding : public testing::Test {};
TYPED_TEST_SUITE(Coding, Scalars);

/// The CDF 9/7 wavelet by lifting, which shares no number with the filters of the kernel.
Array wavelet_matrix(Index n) {
  Array matrix({n, n});
  for (Index column = 0; column < n; ++column) {
    std::vector<double> x(n);
    x[column] = 1;
    for (Index m = n; m >= 8; m = (m + 1) / 2) {
      Index first = 1;
      for (const double weight :
           {-1.586134342059924, -0.052980118572961, 0.882911075530934, 0.443506852043971}) {
        for (Index i = first; i < m; i += 2)
          x[i] += weight * (x[std::abs(i - 1)] + x[i + 1 < m ? i + 1 : m - 2]);
        first = 1 - first;
      }
      const std::vector<double> lifted = x;
      constexpr double gain = 1.149604398860241;
      for (Index i = 0; i < m; ++i)
        x[i / 2 + i % 2 * ((m + 1) / 2)] = i % 2 == 0 ? lifted[i] * gain : lifted[i] / gain;
    }
    for (Index i = 0; i < n; ++i) matrix.at({i, column}) = x[i];
  }
  return matrix;
}

Array cosine_matrix(Index rank, Index n) {
  return {{rank, n}, [&](const Extents& at) {
            const auto length = static_cast<double>(n);
            return std::sqrt((at[0] == 0 ? 1 : 2) / length) *
                   std::cos(std::acos(-1.0) * static_cast<double>(at[0]) *
                            (static_cast<double>(at[1]) + 0.5) / length);
          }};
}

TYPED_TEST(Coding, TheWaveletIsTheLiftedOneAndComesBack) {
  // Around the longest fiber of a tile, and with tiles that are whole, partial and scattered.
  const std::vector<Extents> edges{{512, 3, 1}, {17, 513, 1}, {2, 1, 1031}, {1029, 1, 2},
                                   {32, 9, 2},  {3, 3, 511},  {8, 5, 5},    {3, 15, 11}};
  for (int trial = 0; trial < detail::count(edges) + trials(24); ++trial) {
    Dice dice(trial);
    const Bench<TypeParam> bench(tuning_for(trial));
    codec::Workspace<TypeParam> work(bench.device());
    const Array x = dice.gaussian(trial < detail::count(edges)
                                      ? edges[trial]
                                      : dice.shape(3, trial % 2 == 0 ? 20 : 150, 5000));
    const int mode = trial % 3;
    const Tensor<TypeParam> bands =
        codec::analyse(work, bench.put(x), mode, {codec::Kind::wavelet});
    EXPECT_LT(distance(ttm(x, mode, wavelet_matrix(x.shape[mode])), bench.get(bands)),
              100 * bench.epsilon)
        << trial;
    EXPECT_LT(distance(x, bench.get(codec::synthesise(work, bands, mode, {codec::Kind::wavelet}))),
              20 * bench.epsilon)
        << trial;
  }
}

TEST(CodingArithmetic, AnEncodersLevelsAreTheDecoders) {
  using Model = detail::coding::IntegerModel<std::int32_t>;
  // Just below each eighth of an octave, a float would round up.
  for (int octave = 0; octave < 32; ++octave) {
    for (std::uint64_t eighth = 8; eighth <= 16; ++eighth) {
      for (const std::uint64_t less : {0, 1, 2, 129}) {
        const auto sum = static_cast<std::uint32_t>((eighth << octave >> 3) - less);
        for (int shift = 17; shift < 21; ++shift)
          ASSERT_EQ(Model::level_in_vectors(sum, shift), Model::level_of(sum, shift)) << sum;
      }
    }
  }
}

TEST(CodingArithmetic, LogarithmsAndPowersAreThoseOfTheMathLibrary) {
  constexpr double epsilon = std::numeric_limits<double>::epsilon();
  for (int i = -10000; i <= 10000; ++i) {
    const double y = i * 0.1013;
    const double x = std::exp2(y);
    ASSERT_NEAR(detail::coding::portable_exp2(y) / x, 1, 3 * epsilon) << y;
    ASSERT_NEAR(detail::coding::portable_log2(x), std::log2(x), 2 * epsilon * (1 + std::abs(y)))
        << y;
  }
}

TEST(CodingMemory, RecycledPagesServeOneBufferAtATime) {
  using detail::huge_page;
  Dice dice(1);
  std::vector<std::pair<std::shared_ptr<void>, Index>> held(6);
  const auto last_byte = [](const auto& buffer) -> char& {
    return static_cast<char*>(buffer.first.get())[buffer.second * huge_page - 1];
  };
  for (int trial = 0; trial < 200; ++trial) {
    const int turn = static_cast<int>(dice.between(0, 5));
    const Index pages = trial % 10 == 0 ? dice.between(50, 140) : dice.between(1, 4);
    held[turn] = {detail::take_huge_pages(pages, true), pages};
    *static_cast<char*>(held[turn].first.get()) = last_byte(held[turn]) =
        static_cast<char>(turn + 1);
    for (int i = 0; i < 6; ++i) {
      if (held[i].first == nullptr) continue;
      ASSERT_EQ(*static_cast<char*>(held[i].first.get()), i + 1) << trial;
      ASSERT_EQ(last_byte(held[i]), i + 1) << trial;
    }
  }
}

TYPED_TEST(Coding, CosinesOnFoldedDataAreThePlainOnes) {
  Dice dice(1);
  const Bench<TypeParam> bench;
  codec::Workspace<TypeParam> work(bench.device());
  for (const auto& [shape, ranks] :
       {std::pair{Extents{71, 2, 66}, Extents{64, 2, 65}}, {{2, 68, 65}, {1, 67, 65}}}) {
    const Array x = dice.gaussian(shape);
    Array core = x;
    codec::Bases<TypeParam> bases;
    for (int k = 0; k < 3; ++k) {
      bases.push_back({codec::Kind::cosine, work.cosines(shape[k]).slice(1, 0, ranks[k])});
      core = ttm(core, k, cosine_matrix(ranks[k], shape[k]));
    }
    const Tensor<TypeParam> values = bench.put(x);
    Modes folded;
    EXPECT_LT(distance(core, bench.get(codec::analyse_by_matrices(work, values, bases, folded))),
              200 * bench.epsilon);
    EXPECT_EQ(folded.size(), bench.device().traits().team_kernels ? 0 : 2);
    codec::unfold(work, values, folded);
    EXPECT_LT(distance(x, bench.get(values)), 4 * bench.epsilon);
    codec::expand(work, bench.put(core), bases, values);
    for (int k = 0; k < 3; ++k) core = ttm(core, k, transposed(cosine_matrix(ranks[k], shape[k])));
    EXPECT_LT(distance(core, bench.get(values)), 200 * bench.epsilon);
  }
}

TYPED_TEST(Coding, UnfoldingMixesEachEntryWithItsMirrorImage) {
  const Bench<TypeParam> bench;
  codec::Workspace<TypeParam> work(bench.device());
  Array x = Dice(3).gaussian({7, 4, 3, 2});
  const Tensor<TypeParam> values = bench.put(x);
  codec::unfold(work, values, {2, 1, 0});
  for (int k = 0; k < 3; ++k) {
    const Index last = x.shape[k] - 1;
    x = ttm(x, k, {{last + 1, last + 1}, [&](const Extents& at) {
                     if (at[0] == at[1]) return 2 * at[0] == last ? 1 : 0.5;
                     return at[0] + at[1] != last ? 0 : at[0] < at[1] ? -0.5 : 0.5;
                   }});
  }
  EXPECT_LT(distance(x, bench.get(values)), 4 * bench.epsilon);
}

TYPED_TEST(Coding, IntegersOfAnySizeComeBackFromAnyNumberOfSegments) {
  using Integer = detail::coding::Integer<TypeParam>;
  const Bench<TypeParam> bench;
  codec::Workspace<TypeParam> work(bench.device());
  for (int trial = 0; trial < trials(40); ++trial) {
    Dice dice(trial);
    const Extents shape = dice.shape(1 + trial % 5, 300, 4000);
    std::vector<Integer> values(detail::product(shape));
    const Index most = std::numeric_limits<Integer>::max() >>
                       (trial % 4 == 0 ? 0 : dice.between(0, 8 * sizeof(Integer) - 2));
    for (Integer& value : values)
      value = static_cast<Integer>(dice.between(0, Index{trial % 3} * 20) == 0
                                       ? dice.between(1, most) ^ -dice.between(0, 1)
                                       : 0);
    const auto bytes = static_cast<Index>(values.size() * sizeof(Integer));
    const Modes wavelets = trial % 2 == 0 ? Modes{} : detail::all_modes(detail::count(shape));
    codec::Writer out;
    codec::write_integers(work, work.upload(values.data(), bytes).reshaped(shape), wavelets,
                          Index{50000} << trial % 7, Effort::best, out);
    codec::Reader in(out.bytes);
    std::vector<Integer> back(values.size());
    work.download(codec::read_integers(work, shape, wavelets, in), bytes, back.data());
    EXPECT_EQ(back, values) << trial;
    EXPECT_EQ(in.left(), 0);
  }
}

TYPED_TEST(Coding, IntegersTakeLittleMoreThanTheirEntropy) {
  const Bench<TypeParam> bench;
  codec::Workspace<TypeParam> work(bench.device());
  Dice dice(2);
  for (const double deviation : {3.0, 40.0, 1e5}) {
    std::vector<detail::coding::Integer<TypeParam>> values(40000);
    for (auto& value : values) value = static_cast<int>(std::lround(deviation * dice.normal()));
    codec::Writer out;
    codec::write_integers(work,
                          work.upload(values.data(), 40000 * sizeof values[0]).reshaped({200, 200}),
                          {}, 0, Effort::best, out);
    const double entropy = std::log2(deviation * std::sqrt(2 * std::acos(-1.0) * std::exp(1.0)));
    EXPECT_NEAR(8.0 * static_cast<double>(out.size()) / 40000, 1.01 * entropy, 0.015 * entropy);
  }
}

/// The checksums are those that x86-64 gave, so every other machine that passes gives its bytes.
TYPED_TEST(Coding, LanesGiveTheSameBytesEverywhereAndComeBack) {
  using Integer = detail::coding::Integer<TypeParam>;
  const Bench<TypeParam> bench;
  codec::Workspace<TypeParam> work(bench.device());
  const std::vector<std::pair<Extents, std::uint32_t>> cases{{{3000}, 478383935U},
                                                             {{150, 131}, 3713059582U},
                                                             {{41, 30, 37}, 465055797U},
                                                             {{9, 5, 7, 3, 11}, 3105274310U},
                                                             {{70, 41, 33}, 137118712U}};
  const Extents boxes{4, 2, 16, 4, 32};
  for (int trial = 0; trial < detail::count(cases); ++trial) {
    const Extents& shape = cases[trial].first;
    std::vector<Integer> values(detail::product(shape));
    std::vector<Integer> holes(values.size());
    std::mt19937 random(trial);
    for (std::size_t i = 0; i < values.size(); ++i) {
      const auto rare = static_cast<Integer>(random() % 500 == 0 ? random() >> 3 : 0);
      values[i] = static_cast<Integer>(i % shape[0] * 3 + random() % (2U << 3 * trial)) - rare;
      holes[i] = trial % 2 == 1 && random() % 7 == 0 ? 1 : 0;
    }
    const auto bytes = static_cast<Index>(values.size() * sizeof(Integer));
    const Tensor<TypeParam> x = work.upload(values.data(), bytes).reshaped(shape);
    const auto mask =
        trial % 2 == 1 ? work.upload(holes.data(), bytes).reshaped(shape) : Tensor<TypeParam>{};
    const codec::Predictor lorenzo{25};
    codec::Writer out;
    const auto grid = codec::lane_grid(shape, x.strides, Effort::fast).value();
    codec::write_lanes(work, x, mask, codec::cut_into_boxes(grid, boxes[trial]),
                       trial == 2 ? nullptr : &lorenzo, out, {}, codec::Place::here);
    EXPECT_EQ(codec::checksum(out.bytes), cases[trial].second) << trial;
    codec::Reader in(out.bytes);
    std::vector<Integer> back(values.size());
    const auto decoded = work.take(shape);
    codec::read_lanes(work, mask, trial != 2, in, decoded, codec::Place::here);
    work.download(decoded, bytes, back.data());
    for (std::size_t i = 0; i < values.size(); ++i) back[i] = holes[i] != 0 ? values[i] : back[i];
    EXPECT_EQ(back, values) << trial;
    EXPECT_EQ(in.left(), 0);
  }
}

/// No checksum stands in the way here. The sanitizers judge what the decoder does on the way.
TYPED_TEST(Coding, ADamagedBlockIsRefusedOrDecodedSafely) {
  const Bench<float> narrow;
  const Bench<double> wide;
  codec::Workspaces spaces(narrow.device(), wide.device());
  Dice dice(4);
  int refused = 0;
  int decoded = 0;
  for (int kind = 0; kind < 8; ++kind) {
    Array x = kind < 4 ? dice.low_rank({14, 12, 10}, {2, 2, 2}, 1e-3) : dice.gaussian({14, 12, 10});
    if (kind % 2 == 0) x.values[7] = NAN;
    const Tensor<TypeParam> values = Bench<TypeParam>().put(x);
    codec::Goal goal{};
    if (kind < 5) goal.max_error = kind < 2 ? 1e-4 : kind < 4 ? 1e-6 : 0.1;
    if (kind >= 6) {
      goal.options.effort = Effort::fast;
      goal.options.keep_sum = kind == 7;
      (kind == 6 ? goal.max_error : goal.rel_error) = 0.01;
    }
    const codec::Bytes good =
        codec::encode_block(spaces, values, codec::survey_block(spaces.of<TypeParam>(), values),
                            goal)
            .bytes;
    for (int trial = 0; trial < trials(200); ++trial) {
      codec::Bytes bad = good;
      const Index reach = trial % 2 == 0 ? 40 : detail::count(bad) - 1;
      for (int i = 0; i <= trial % 3; ++i)
        bad[dice.between(0, reach)] = static_cast<std::byte>(dice.between(0, 255));
      const std::string message =
          message_of<Error>([&] { codec::decode_block(spaces, bad, values); });
      ++(message == "nothing was thrown" ? decoded : refused);
    }
  }
  EXPECT_GT(refused, trials(100));
  EXPECT_GT(decoded, trials(100));
}

}  // namespace
}  // namespace pintuck::test
