#pragma once

// The thresholds that were tuned on real fields; block/choose has those of each effort. `./run perf
// real --fields FOLDER` shows what a change does to bytes and speed. None is part of the format.

#include "pintuck/core/shape.hpp"

namespace pintuck::detail::codec::tuning {

/// A GPU takes as long for one place of all boxes as a core does for this many entries.
inline constexpr Index fewest_boxes_for_a_gpu = 400;
/// On a GPU the fast effort cuts more boxes, down to this size, while they add this share of bytes.
inline constexpr Index fewest_places_on_a_gpu = 512;
inline constexpr double bytes_for_more_boxes = 0.03;
/// Faces also lack the sizes that choose a context, so they cost this many times a sample's guess.
inline constexpr double doubt_in_more_boxes = 1.4;

/// A transform is tried where prediction takes few bits an entry, or where this share of the places
/// has no detail above the error. Under a bound it pays for corrections, and so needs more of them.
inline constexpr double few_bits_for_a_bound = 0.5;
inline constexpr double few_bits_for_an_rmse = 1.8;
inline constexpr double detail_below_the_error = 0.55;
inline constexpr double smooth_share_for_an_rmse = 0.45;
inline constexpr double smooth_share_for_a_bound = 0.75;
/// Where prediction takes many bits, it needs still more, and a second mode that is fairly smooth.
inline constexpr double many_bits_for_a_bound = 1.5;
inline constexpr double smooth_share_at_many_bits = 0.82;
inline constexpr double fairly_smooth_share = 0.5;
/// However small the error, it is tried where this share of the places has detail that is faint
/// beside the predictor's residual, as the output of a spectral model has.
inline constexpr double faint_share_for_an_rmse = 0.55;
inline constexpr double faint_share_for_a_bound = 0.62;
inline constexpr double faint_share_of_a_residual = 0.125;
/// It is also tried where a low rank leaves less than this share of the predictor's residual.
inline constexpr double residual_of_low_rank = 0.3;
/// A transform rings around the edges of constant regions, if the rest takes this many bits and
/// less than this share of it is smooth.
inline constexpr double bits_beside_flat_regions = 1.1;
inline constexpr double smooth_share_beside_flat_regions = 0.7;
/// Beyond this, most residuals would escape the lane coder's tables.
inline constexpr double most_bits_for_lanes = 17;
/// The predicted form takes at least this much more than a sample shows, where it is not flat.
inline constexpr double bits_that_a_sample_misses = 0.2;
/// The Lorenzo form may take this many times fewer bits than that sample.
inline constexpr double doubt_in_a_prediction = 1.3;
/// Tiles overrate those of the Lorenzo form by up to this factor.
inline constexpr double doubt_in_tiles = 1.15;
/// Data with this share of flat places has constant regions, where the Lorenzo form may win.
inline constexpr double flat_share_for_lorenzo = 0.3;
/// The edges of smaller regions count too, where that share times the bits of an entry is this.
inline constexpr double flat_bits_for_lorenzo = 0.6;
/// Below this size, the lane coder's tables and states count, and the Lorenzo form is tried too.
inline constexpr Index entries_for_lanes_alone = 1 << 14;
inline constexpr Index longest_table = 256;

/// Up to this size, the best effort searches harder still.
inline constexpr Index small_block = Index{1} << 21;

// The search for bases.
/// A longer mode keeps its wavelet, since a few of its fibers would fill the memory of a block.
inline constexpr Index longest_judged_mode = 8192;
/// Up to this length, cosines cost no more than a wavelet.
inline constexpr Index cheap_cosines = 128;
inline constexpr Index shortest_for_a_wavelet_start = 16;
/// The box on which the two starts are compared.
inline constexpr Index entries_to_judge_the_start = 1 << 16;
/// A search from cosines that ends with wavelets has taken two passes for each in vain.
inline constexpr double favour_for_a_wavelet_start = 1.03;
/// The bits of an entry, and the share of the block's variance, below which that box tells nothing.
inline constexpr double bits_of_an_empty_box = 0.01;
inline constexpr double variance_of_an_empty_box = 0.1;
/// Below the best effort, a mode is judged on this share of the block, or on at least so many
/// fibers.
inline constexpr Index entries_for_a_judged_one = 16;
inline constexpr Index fewest_judged_fibers = 64;
/// There, a basis is learned only if the block has this many times the entries of its Gram matrix.
inline constexpr Index block_over_gram_matrix = 10;
/// In a longer mode than this it seldom wins without a low rank, and so must be cheaper still.
inline constexpr Index longest_to_learn_freely = 64;
inline constexpr Index block_over_gram_matrix_without_low_rank = 40;
/// Another fixed basis takes two passes, and a sample is no surer than this.
inline constexpr double share_worth_a_change = 0.99;
inline constexpr Index fibers_for_a_spectrum = 512;
inline constexpr Index fewest_fibers_for_a_spectrum = 128;
inline constexpr Index products_for_a_spectrum = 1 << 20;
inline constexpr Index entries_to_find_a_step = 1 << 18;
/// Truncated cosines that lose this share of the error have met something that the sample missed.
inline constexpr double share_that_shows_a_miss = 0.6;
/// A learned basis is kept for the next array while it loses at most this share.
inline constexpr double share_for_a_kept_basis = 0.3;
inline constexpr double share_for_the_bases = 0.98;

// A bound on every entry, after a transform. Steps count in that bound.
/// A coarser core needs more corrections. The sum of the two has one flat minimum, which on real
/// data lies at this step or above.
inline constexpr double usual_step = 2.3;
/// At the best step, the corrections are about this share of the core's nonzeros. The share grows
/// with up to the inverse of this power of the step.
inline constexpr double corrections_for_a_nonzero = 0.1;
inline constexpr double power_of_the_share = 0.15;
inline constexpr double stride_of_steps = 1.4;
inline constexpr int most_strides = 6;
inline constexpr double bound_over_usual_rmse = 6;

// Choices that are reused.
/// A search that gains less doubles the patience, by which the next two grow.
inline constexpr double gain_worth_a_search = 0.04;
/// As a logarithm, since the last search.
inline constexpr double change_of_bytes_for_a_search = 0.2;
inline constexpr int arrays_between_searches = 16;
inline constexpr int most_patience = 4;

/// Of the squared error of all blocks. The RMSE then lands within 2 % of its target.
inline constexpr double share_that_may_be_left = 0.04;
/// A ratio's stream is at most this share below its budget.
inline constexpr double share_of_a_budget_to_leave = 0.03;
/// In a smaller budget for an entry, a transform often has a small part of the predictor's error.
inline constexpr double fewest_bits_for_the_predictor = 1;
/// The search for a ratio starts on a sample.
inline constexpr Index fewest_entries_to_sample = 1 << 15;
inline constexpr int most_trials_on_a_sample = 5;
inline constexpr double octaves_to_trust_a_sample = 0.5;
/// What its seams and its own bases add to a piece of 2^15 entries, at one bit an entry. That falls
/// with this power of the entries.
inline constexpr double excess_bits_of_a_piece = 0.55;
inline constexpr double power_of_the_excess = 0.6;
/// Beyond this, the forms and bases of the first trial no longer suit the stretched step.
inline constexpr double octaves_to_stretch = 0.6;

}  // namespace pintuck::detail::codec::tuning
