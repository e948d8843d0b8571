// Random bits and normal draws, as in jaxbandit/random.py. Draw i of a stream has the two words
//
//     (first, second) = Threefry-2x32(key, (stream, i))
//
// whose top 23 bits give u and v in (0, 1). It is √(−2 ln u) · sin(π(v − ½)), by Box–Muller. The
// bits are those of the Python code, and the draws differ from its own only in their rounding.
//
// N vectors take each step together, so that no step waits for the one before it.
#pragma once

#include "simd.h"

namespace jaxbandit {

// values[i] = c(0) + c(1)x[i]² + c(2)x[i]⁴ + ..., up to kTerms.
template <int N, class T, int kTerms>
INLINED inline void even_series(const Vector<T>* x, Vector<T>* values, const auto& c) {
  UNROLLED for (int i = 0; i < N; ++i) values[i] = T(c(kTerms - 1)) - Vector<T>{};
  UNROLLED for (int term = kTerms - 2; term >= 0; --term) {
    UNROLLED for (int i = 0; i < N; ++i) {
      values[i] = multiply_add(values[i], x[i] * x[i], T(c(term)) - Vector<T>{});
    }
  }
}
constexpr double kSine[] = {1,           -1. / 6,        1. / 120,       -1. / 5040,
                            1. / 362880, -1. / 39916800, 1. / 6227020800};

// x ← −2 ln x. With x = 2ᵉm and m within √2 of 1, ln m = 2(t + t³/3 + ...) at t = (m−1)/(m+1).
template <int N, class T>
INLINED inline void to_minus_two_logs(Vector<T>* x) {
  constexpr int kDigits = sizeof(T) == 4 ? 23 : 52;
  Vector<T> t[N], series[N], half_root = T(M_SQRT1_2) - Vector<T>{};
  UNROLLED for (int i = 0; i < N; ++i) {
    const auto exponent = ((Integers<T>)x[i] - (Integers<T>)half_root) >> kDigits;
    const auto m = (Vector<T>)((Integers<T>)x[i] - exponent * (Integer<T>{1} << kDigits));
    const auto narrow = __builtin_convertvector(exponent, Vector<int32_t, kLanes<T>>);
    t[i] = (m - 1) / (m + 1);
    x[i] = __builtin_convertvector(narrow, Vector<T>) * T(-2 * M_LN2);
  }
  even_series<N, T, sizeof(T) == 4 ? 5 : 10>(t, series, [](int k) { return -4. / (2 * k + 1); });
  UNROLLED for (int i = 0; i < N; ++i) x[i] = multiply_add(series[i], t[i], x[i]);
}

constexpr uint32_t kSampleStream = (1U << 31) + (1U << 20), kTieStream = kSampleStream - 1;

// The draws of each lane's key.
template <class T>
struct Random {
  using V = Vector<T>;
  using Words = Vector<uint32_t, kLanes<T>>;
  using Signed = Vector<int32_t, kLanes<T>>;
  Words key[2];

  // The words of N draws, from the number `start` on. It has 20 rounds (Salmon et al., 2011).
  template <int N>
  INLINED void words(Words stream, Words start, Words* first, Words* second) const {
    constexpr int kRotations[2][4] = {{13, 15, 26, 6}, {17, 29, 16, 24}};
    const Words schedule[3] = {key[0], key[1], key[0] ^ key[1] ^ 0x1BD11BDAU};
    UNROLLED for (uint32_t i = 0; i < N; ++i) first[i] = stream, second[i] = start + i;
    UNROLLED for (uint32_t stage = 0; stage <= 5; ++stage) {
      UNROLLED for (int i = 0; i < N; ++i) {
        first[i] += schedule[stage % 3];
        second[i] += schedule[(stage + 1) % 3] + stage;
      }
      if (stage == 5) break;
      UNROLLED for (const int by : kRotations[stage % 2]) {
        UNROLLED for (int i = 0; i < N; ++i) {
          first[i] += second[i];
          second[i] = (second[i] << by | second[i] >> (32 - by)) ^ first[i];
        }
      }
    }
  }

  // The rank in a tie of each lane's arm `place`.
  Integers<T> rank(Integers<T> place) const {
    Words first, second;
    words<1>(Words{} + kTieStream, __builtin_convertvector(place, Words), &first, &second);
    return __builtin_convertvector((Signed)(first ^ 0x80000000U), Integers<T>);
  }

  // The normal draws from the number `start` on.
  void normals(Words stream, V* draws, int64_t count, Words start = Words{}) const {
    in_blocks<kRegisters / 4>(0, count, [&]<int N>(int64_t done) INLINED {
      Words first[N], second[N];
      words<N>(stream, start + static_cast<uint32_t>(done), first, second);
      V radius[N], angle[N], series[N];
      UNROLLED for (int i = 0; i < N; ++i) radius[i] = unit(first[i]);
      to_minus_two_logs<N, T>(radius);
      UNROLLED for (int i = 0; i < N; ++i) angle[i] = (unit(second[i]) - T(0.5)) * T(M_PI);
      even_series<N, T, 7>(angle, series, [](int k) { return kSine[k]; });  // as in the Python
      UNROLLED for (int i = 0; i < N; ++i) {
        draws[done + i] = square_root(radius[i]) * (angle[i] * series[i]);
      }
    });
  }

  // The top 23 bits and half a step, in (0, 1).
  INLINED static V unit(Words words) {
    return __builtin_convertvector((Signed)(words >> 8 | 1), V) * T(0x1p-24);
  }
};

}  // namespace jaxbandit
