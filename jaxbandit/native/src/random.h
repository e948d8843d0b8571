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

// values[i] = the polynomial with these coefficients, the highest first, at x[i]².
template <int N, class T, size_t kTerms>
INLINED inline void even_series(const double (&coefficients)[kTerms], const Vector<T>* x,
                                Vector<T>* values) {
  UNROLLED for (int i = 0; i < N; ++i) values[i] = in_all_lanes<T>(coefficients[0]);
  UNROLLED for (size_t term = 1; term < kTerms; ++term) {
    UNROLLED for (int i = 0; i < N; ++i) {
      values[i] = multiply_add(values[i], x[i] * x[i], in_all_lanes<T>(coefficients[term]));
    }
  }
}

// x ← −2 ln x. With x = 2ᵉm and m within √2 of 1, ln m = 2(t + t³/3 + ...) at t = (m−1)/(m+1).
template <int N, class T>
INLINED inline void to_minus_two_logs(Vector<T>* x) {
  constexpr int kDigits = sizeof(T) == 4 ? 23 : 52;
  Vector<T> t[N], series[N];
  UNROLLED for (int i = 0; i < N; ++i) {
    const auto exponent = ((Integers<T>)x[i] - (Integers<T>)in_all_lanes<T>(M_SQRT1_2)) >> kDigits;
    const auto m = (Vector<T>)((Integers<T>)x[i] - exponent * (Integer<T>{1} << kDigits));
    const auto narrow = __builtin_convertvector(exponent, Vector<int32_t, kLanes<T>>);
    t[i] = (m - 1) / (m + 1);
    x[i] = __builtin_convertvector(narrow, Vector<T>) * T(-2 * M_LN2);
  }
  if constexpr (sizeof(T) == 4) {  // the next term is below the rounding
    even_series<N, T>({-4. / 9, -4. / 7, -4. / 5, -4. / 3, -4.}, t, series);
  } else {
    even_series<N, T>(
        {-4. / 19, -4. / 17, -4. / 15, -4. / 13, -4. / 11, -4. / 9, -4. / 7, -4. / 5, -4. / 3, -4.},
        t, series);
  }
  UNROLLED for (int i = 0; i < N; ++i) x[i] = multiply_add(series[i], t[i], x[i]);
}

// One stream of each lane's key.
template <class T>
struct Stream {
  using V = Vector<T>;
  using Words = Vector<uint32_t, kLanes<T>>;
  using Signed = Vector<int32_t, kLanes<T>>;
  Words key[2], stream;

  // The words of N draws, from the number `start` on. It has 20 rounds (Salmon et al., 2011).
  template <int N>
  INLINED void words(Words start, Words* first, Words* second) const {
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

  // Numbers in the order of the first word of each lane's draw `place`.
  Integers<T> rank(Integers<T> place) const {
    Words first, second;
    words<1>(__builtin_convertvector(place, Words), &first, &second);
    return __builtin_convertvector((Signed)(first ^ 0x80000000U), Integers<T>);
  }

  // The normal draws from the number `start` on.
  void normals(Words start, V* draws, int64_t count) const {
    in_blocks<4>(0, count, [&]<int N>(Count<N>, int64_t done) INLINED {
      Words first[N], second[N];
      words<N>(start + static_cast<uint32_t>(done), first, second);
      V radius[N], angle[N], series[N];
      UNROLLED for (int i = 0; i < N; ++i) radius[i] = unit(first[i]);
      to_minus_two_logs<N, T>(radius);
      UNROLLED for (int i = 0; i < N; ++i) angle[i] = (unit(second[i]) - T(0.5)) * T(M_PI);
      even_series<N, T>(  // the sine's, up to x¹³, as in the Python code
          {1. / 6227020800, -1. / 39916800, 1. / 362880, -1. / 5040, 1. / 120, -1. / 6, 1}, angle,
          series);
      UNROLLED for (int i = 0; i < N; ++i) {
        draws[done + i] = square_root(radius[i]) * (angle[i] * series[i]);
      }
    });
  }

  // The top 23 bits and half a step, in (0, 1).
  INLINED static V unit(Words words) {
    return multiply_add(__builtin_convertvector((Signed)(words >> 9), V), in_all_lanes<T>(0x1p-23),
                        in_all_lanes<T>(0x1p-24));
  }
};

}  // namespace jaxbandit
