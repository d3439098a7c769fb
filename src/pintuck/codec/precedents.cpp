#include "pintuck/codec/precedents.hpp"

#include "pintuck/codec/tuning.hpp"

namespace pintuck::detail::codec {

template <class V>
CodedBlock encode_after(Workspaces& spaces, const Tensor<V>& x, const BlockSurvey& survey,
                        Goal goal, const Precedent& before, Precedent& after) {
  if (!before.choices.has_a_form()) {
    CodedBlock coded = encode_block(spaces, x, survey, goal);
    after = {coded.choices, coded.size()};
    return coded;
  }
  goal.follows = &before.choices;
  CodedBlock followed = encode_block(spaces, x, survey, goal);
  const auto bytes = static_cast<double>(followed.size());
  after = {followed.choices, before.searched_bytes, before.age + 1, before.patience};
  // Choices that have gone stale take more bytes. Fewer show a field that may have better ones.
  if (std::abs(std::log(bytes / static_cast<double>(before.searched_bytes))) <=
          std::sqrt(before.patience) * tuning::change_of_bytes_for_a_search &&
      after.age < before.patience * tuning::arrays_between_searches)
    return followed;

  goal.follows = nullptr;
  CodedBlock searched = encode_block(spaces, x, survey, goal);
  const bool has_paid =
      static_cast<double>(searched.size()) < (1 - tuning::gain_worth_a_search) * bytes;
  CodedBlock best = std::move(searched.size() <= followed.size() ? searched : followed);
  after = {
      best.choices, best.size(), 0,
      std::clamp(has_paid ? before.patience / 2 : 2 * before.patience, 1, tuning::most_patience)};
  return best;
}

const std::vector<Precedent>& Precedents::of(const Blocking& blocking, const std::string& request) {
  if (blocking.shape != blocking_.shape || blocking.layout != blocking_.layout ||
      blocking.tile != blocking_.tile || request != request_) {
    blocks_.assign(blocking.blocks(), {});
    blocking_ = blocking;
    request_ = request;
  }
  return blocks_;
}

template CodedBlock encode_after(Workspaces&, const Tensor<float>&, const BlockSurvey&, Goal,
                                 const Precedent&, Precedent&);
template CodedBlock encode_after(Workspaces&, const Tensor<double>&, const BlockSurvey&, Goal,
                                 const Precedent&, Precedent&);

}  // namespace pintuck::detail::codec
