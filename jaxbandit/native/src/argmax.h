// The place of the highest score. Of several, it is the one with the highest rank, and then the
// first. Place i has the rank Threefry-2x32(key, (stream, i)).first, as in policies/choice.py.
//
// Memory: scores (count), the key and the stream as in normals.h, and the place, as a number of the
// scores' type. It is −1 if the scores add up to NaN, or if all are −∞.
#pragma once

#include "normals.h"

namespace jaxbandit {

// The highest-ranked of the places that have the score `top`.
template <class T>
int64_t settle_tie(const T* scores, int64_t count, T top, const uint32_t* key, uint32_t stream) {
  constexpr int kWords = kLanes<uint32_t>;
  int64_t best = -1, best_rank = -1;
  in_blocks<4>(0, (count + kWords - 1) / kWords, [&]<int N>(Count<N>, int64_t start) INLINED {
    Words ranks[N], unused[N];
    threefry<N>(key, stream, start * kWords, ranks, unused);
    for (int64_t i = 0, place = start * kWords; i < N * kWords && place < count; ++i, ++place) {
      const uint32_t rank = ranks[i / kWords][i % kWords];
      if (rank > best_rank && scores[place] == top) best = place, best_rank = rank;
    }
  });
  return best;
}

template <class T>
void argmax(Call& call) {
  const Length count, two{2};
  const auto scores = call.input<T>("scores", count);
  const auto key = call.input<uint32_t>("key", two);
  const auto stream = call.input<uint32_t>("stream");
  const auto found = call.output<T>("place");

  // One pass finds the top of every place modulo kStep. Only those with the very top are searched.
  constexpr int kVectors = 4, kStep = kVectors * kLanes<T>;
  const int64_t whole = count / kLanes<T>;
  call.for_each_run([&] {
    const T* score = scores.data();
    Vector<T> tops[kVectors], totals[kVectors] = {};  // a total shows whether there is a NaN
    UNROLLED for (Vector<T>& top : tops) top = in_all_lanes<T>(-INFINITY);
    for (int64_t first = 0; first < whole; first += kVectors) {
      UNROLLED for (int i = 0; i < kVectors; ++i) {
        if (first + i == whole) break;
        const Vector<T> next = load(score + (first + i) * kLanes<T>);
        tops[i] = larger(tops[i], next);
        totals[i] += next;
      }
    }
    T top_of[kStep], total = sum<T>((totals[0] + totals[1]) + (totals[2] + totals[3]));
    UNROLLED for (int i = 0; i < kVectors; ++i) store(top_of + i * kLanes<T>, tops[i]);
    const Vector<T> lanes = larger(larger(tops[0], tops[1]), larger(tops[2], tops[3]));
    T top = lanes[0];
    UNROLLED for (int lane = 1; lane < kLanes<T>; ++lane) top = std::max(top, lanes[lane]);
    for (int64_t place = whole * kLanes<T>; place < count; ++place) {
      top_of[place % kStep] = std::max(top_of[place % kStep], score[place]);
      top = std::max(top, score[place]);
      total += score[place];
    }

    int64_t winner = -1, winners = 0;
    for (int first = 0; first < kStep; ++first) {
      if (top_of[first] != top) continue;
      for (int64_t place = first; place < count; place += kStep) {
        if (score[place] == top) winner = place, ++winners;
      }
    }
    if (winners > 1) winner = settle_tie(score, count, top, key.data(), *stream);
    *found = static_cast<T>(std::isnan(total) || top == -INFINITY ? -1 : winner);
  });
}

}  // namespace jaxbandit
