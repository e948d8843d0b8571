// The choice of an arm, as in policies/choice.py and policies/sieve.py. Ties are as in
// base/ties.py.
#pragma once

#include "random.h"

namespace jaxbandit {

// Every array has a vector for each of the n arms.
template <class T>
struct Rules {
  using V = Vector<T>;
  using I = Integers<T>;
  static constexpr int kRoom = 4;                    // times n
  static constexpr bool kTolerant = sizeof(T) == 8;  // in float32, only equal values tie
  int64_t n;
  V* room;
  const V* available;  // 1 or 0; null if all are
  V *mean = room, *upper = mean + n, *rate = upper + n, *worth = rate + n;
  Stream<T> ties = {};
  V tolerance = {}, term_size = {};  // the second is how large the terms of a mean can be
  const V lowest = V{} - T(INFINITY), one = V{} + 1;

  // A value of arm i, or −∞ where that is not available.
  INLINED V offered(int64_t i, V value) const {
    return available == nullptr ? value : available[i] != 0 ? value : lowest;
  }

  // The largest absolute value that is finite.
  V magnitude(const V* values) const {
    V found = {};
    for (int64_t i = 0; kTolerant && i < n; ++i) {
      found = values[i] * 0 == 0 ? larger(found, absolute(values[i])) : found;
    }
    return found;
  }

  V scale_of(const V* values) const { return -larger(-magnitude(values), -term_size); }

  INLINED V lowest_tied(V top, V scale) const {
    if (!kTolerant) return top;
    return top * 0 == 0 ? top - tolerance * larger(absolute(top), scale) : top;
  }

  // Takes in a round's means. Those that tie with the highest become equal to it.
  void read_means(const V* means, V noise_sd) {
    V top = lowest;
    for (int64_t i = 0; i < n; ++i) top = larger(top, mean[i] = offered(i, means[i]));
    const V least = lowest_tied(top, larger(magnitude(means), -larger(-term_size, -noise_sd)));
    for (int64_t i = 0; kTolerant && i < n; ++i) mean[i] = mean[i] >= least ? top : mean[i];
  }

  // The arm with the highest of `values`, and then of rank. −1 if one is NaN, or all are −∞.
  I best(const V* values, V scale) const {
    V top = lowest;
    I arm = I{} - 1, count = {}, broken = {};
    for (int64_t i = 0; i < n; ++i) top = larger(top, values[i]);
    const V least = lowest_tied(top, scale);
    for (Integer<T> i = 0; i < n; ++i) {
      arm = values[i] >= least ? I{} + i : arm;
      count = values[i] >= least ? count + 1 : count;
      broken = values[i] == values[i] ? broken : I{} - 1;  // NOLINT(misc-redundant-expression)
    }
    if (any(count > 1)) {
      I highest = ties.rank(arm);
      for (Integer<T> i = n - 1; i >= 0; --i) {
        if (!any(values[i] >= least)) continue;
        const I rank = ties.rank(I{} + i), wins = values[i] >= least ? rank >= highest : I{};
        arm = wins ? I{} + i : arm;
        highest = wins ? rank : highest;
      }
    }
    return top > lowest ? arm | broken : I{} - 1;
  }

  // Greedy, for means that have been read.
  I greedy() const { return best(mean, scale_of(mean)); }

  // Thompson sampling, for each arm's mean under one draw of θ.
  I thompson(const V* drawn) const {
    for (int64_t i = 0; i < n; ++i) worth[i] = offered(i, drawn[i]);
    return best(worth, scale_of(worth));
  }

  // OFUL.
  I oful(const V* variance, V radius) const {
    for (int64_t i = 0; i < n; ++i) upper[i] = offered(i, mean[i] + radius * width(variance[i]));
    return best(upper, scale_of(upper));
  }

  // Sieved Greedy. It narrows (low, high] to the rates that would have chosen this arm too.
  I sieve(const V* variance, V radius, V alpha, V& low, V& high) const {
    V top = lowest, baseline = lowest;
    for (int64_t i = 0; i < n; ++i) {
      const V reach = radius * width(variance[i]);
      top = larger(top, upper[i] = offered(i, mean[i] + reach));
      baseline = larger(baseline, offered(i, mean[i] - reach));
    }
    const V slack = kTolerant ? tolerance * larger(absolute(top), absolute(baseline)) : V{};
    for (int64_t i = 0; i < n; ++i) {
      const V bound = upper[i] + slack;
      rate[i] = offered(i, bound >= top ? one : (bound - baseline) / (top - baseline));
      const V sieved = rate[i] >= alpha ? mean[i] : rate[i] < alpha ? lowest : rate[i];  // or NaN
      worth[i] = alpha >= 1 ? upper[i] : sieved;
    }
    const V scale = scale_of(mean);
    const I arm = best(worth, any(alpha >= 1) ? (alpha >= 1 ? scale_of(upper) : scale) : scale);
    narrow(arm, alpha, scale, low, high);
    return arm;
  }

  // The arm survives up to its own rate. From below, so long as no arm survives that it loses to.
  void narrow(I arm, V alpha, V scale, V& low, V& high) const {
    V own = lowest, survives = one, beaten = lowest;
    for (Integer<T> i = 0; i < n; ++i) {
      own = arm == i ? mean[i] : own;
      survives = arm == i ? rate[i] : survives;
    }
    const V least = lowest_tied(own, scale);
    for (Integer<T> i = 0; i < n; ++i) {
      I loses = lowest_tied(mean[i], scale) > own;
      const I tied = mean[i] >= least ? (arm == i ? I{} : ~loses) : I{};
      if (any(tied)) loses = tied ? ties.rank(I{} + i) > ties.rank(arm) : loses;
      beaten = loses ? larger(beaten, rate[i]) : beaten;
    }
    // An arm can tie with the winner and not with the best survivor, and so win at a higher rate.
    if (kTolerant) survives = beaten >= alpha ? alpha : survives;
    low = larger(low, beaten);
    high = survives < high ? survives : high;
  }

  // As View.width: the last bits are rounded away, so that equally long arms tie.
  INLINED static V width(V variance) {
    constexpr int kLost = sizeof(T) == 4 ? 4 : 12;
    const I bits = (I)square_root(variance);
    return (V)((bits + ((1 << (kLost - 1)) - 1) + ((bits >> kLost) & 1)) & ~((1 << kLost) - 1));
  }
};

}  // namespace jaxbandit
