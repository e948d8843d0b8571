// The choice of an arm, as in policies/choice.py, policies/sieve.py and core/ties.py.
#pragma once

#include "call.h"
#include "random.h"

namespace jaxbandit {

// Every array has a vector for each of the n arms.
template <class T>
struct Rules {
  using V = Vector<T>;
  using I = Integers<T>;
  static constexpr bool kTolerant = sizeof(T) == 8;  // in float32, only equal values tie
  Call<T>& call;
  int64_t n;
  const V* available;  // 1 or 0; null if all are
  V *levelled = call.room(n), *upper = call.room(n), *rate = call.room(n);
  const V* mean = nullptr;  // −∞ for an arm that is not available
  Random<T> random = {};
  V tolerance = {}, term_size = {};  // the second is how large the terms of a mean can be
  const V lowest = V{} - T(INFINITY), one = V{} + 1;

  INLINED V offered(int64_t i, V value) const {
    return available == nullptr ? value : available[i] != 0 ? value : lowest;
  }

  // The largest absolute value(i) that is finite.
  INLINED V magnitude(const auto& value) const {
    V found = {};
    for (int64_t i = 0; kTolerant && i < n; ++i) {
      found = value(i) * 0 == 0 ? larger(found, absolute(value(i))) : found;
    }
    return found;
  }

  INLINED V lowest_tied(V top, V scale) const {
    if (!kTolerant) return top;
    return top * 0 == 0 ? top - tolerance * larger(absolute(top), scale) : top;
  }

  // Takes in a round's means. Those that tie with the highest become equal to it.
  void read_means(const V* means, V noise_sd) {
    mean = kTolerant || available != nullptr ? levelled : means;
    if (mean == means) return;
    V top = lowest;
    for (int64_t i = 0; i < n; ++i) top = larger(top, levelled[i] = offered(i, means[i]));
    const V size = magnitude([&](int64_t i) INLINED { return means[i]; });
    const V least = lowest_tied(top, larger(size, smaller(term_size, noise_sd)));
    for (int64_t i = 0; kTolerant && i < n; ++i) levelled[i] = mean[i] >= least ? top : mean[i];
  }

  // The arm with the highest worth(i), and then rank. −1 if one is NaN, or all are −∞. `size` is
  // the magnitude of the worths, before any sieve.
  INLINED I best(const auto& worth, V size) const {
    V top = lowest, second = lowest;
    I arm = I{} - 1, broken = {}, place = {};
    for (int64_t i = 0; i < n; ++i, place += 1) {
      const V value = worth(i);
      second = larger(second, smaller(top, value));
      arm = value > top ? place : arm;
      top = larger(top, value);
      broken |= value != value;  // NOLINT(misc-redundant-expression)
    }
    const V least = lowest_tied(top, smaller(size, term_size));
    if (!any(second >= least)) return arm | broken;
    I highest = random.rank(arm);
    for (Integer<T> i = n - 1; i >= 0; --i) {
      if (!any(worth(i) >= least)) continue;
      const I rank = random.rank(I{} + i), wins = worth(i) >= least ? I(rank >= highest) : I{};
      arm = wins ? I{} + i : arm;
      highest = wins ? rank : highest;
    }
    return top > lowest ? arm | broken : I{} - 1;
  }

  // Greedy for the means, and Thompson sampling for the means under one draw of θ.
  I highest(const V* values) const {
    const auto worth = [&](int64_t i) INLINED { return offered(i, values[i]); };
    return best(worth, magnitude(worth));
  }

  I oful(const V* width, V radius) const {
    const auto bound = [&](int64_t i) INLINED { return offered(i, mean[i] + radius * width[i]); };
    return best(bound, magnitude(bound));
  }

  // Sieved Greedy. It narrows (low, high] to the rates that would have chosen this arm too.
  I sieve(const V* width, V radius, V alpha, V& low, V& high) const {
    V top = lowest, baseline = lowest;
    for (int64_t i = 0; i < n; ++i) {
      top = larger(top, upper[i] = offered(i, mean[i] + radius * width[i]));
      baseline = larger(baseline, offered(i, mean[i] - radius * width[i]));
    }
    const V slack = kTolerant ? tolerance * larger(absolute(top), absolute(baseline)) : V{};
    for (int64_t i = 0; i < n; ++i) {
      const V bound = upper[i] + slack;
      rate[i] = offered(i, bound >= top ? one : (bound - baseline) / (top - baseline));
    }
    const auto worth = [&](int64_t i) INLINED {
      const V sieved = rate[i] >= alpha ? mean[i] : rate[i] < alpha ? lowest : rate[i];  // or NaN
      return alpha >= 1 ? upper[i] : sieved;
    };
    const V size = magnitude([&](int64_t i) INLINED { return mean[i]; });
    const I arm = best(worth, alpha >= 1 ? magnitude(worth) : size);
    narrow(arm, alpha, smaller(size, term_size), low, high);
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
    I equals = {};  // less than 0, as a true comparison is −1
    for (Integer<T> i = 0; i < n; ++i) {
      const I loses = lowest_tied(mean[i], scale) > own;
      equals += (mean[i] >= least) & ~loses;
      beaten = loses ? larger(beaten, rate[i]) : beaten;
    }
    for (Integer<T> i = 0; any(equals < -1) && i < n; ++i) {
      if (!any(mean[i] >= least)) continue;
      const I loses = (mean[i] >= least) & (random.rank(I{} + i) > random.rank(arm));
      beaten = loses ? larger(beaten, rate[i]) : beaten;
    }
    // An arm can tie with the winner and not with the best survivor, and so win at a higher rate.
    if (kTolerant) survives = beaten >= alpha ? alpha : survives;
    low = larger(low, beaten);
    high = survives < high ? survives : high;
  }
};

// As View.width: the last bits are rounded away, so that equally long arms tie.
template <class T>
INLINED inline Vector<T> width_of(Vector<T> variance) {
  constexpr int kLost = sizeof(T) == 4 ? 4 : 12;
  const auto bits = (Integers<T>)square_root(variance);
  const auto half = ((1 << (kLost - 1)) - 1) + ((bits >> kLost) & 1);
  return (Vector<T>)((bits + half) & ~((1 << kLost) - 1));
}

}  // namespace jaxbandit
