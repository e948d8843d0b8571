// Standard normal draws, as in jaxbandit/random.py. Draw i has the two words
//
//     (first, second) = Threefry-2x32(key, (stream, i))
//
// whose top 23 bits give u and v in (0, 1). It is √(−2 ln u) · sin(π(v − ½)), by Box–Muller. The
// bits are those of the Python code, and the draws differ from its own only in their rounding.
//
// Memory: the key (2) and the stream, as unsigned integers, and the draws (count).
#pragma once

#include "call.h"
#include "simd.h"

namespace jaxbandit {

// The two words for N vectors of counters, from `start` on. It has 20 rounds (Salmon et al., 2011).
template <int N>
INLINED inline void threefry(const uint32_t* key, uint32_t stream, int64_t start, Words* first,
                             Words* second) {
  UNROLLED for (int i = 0; i < N; ++i) {
    first[i] = in_all_lanes(stream);
    second[i] = lane_numbers<uint32_t>() + static_cast<uint32_t>(start + i * kLanes<uint32_t>);
  }
  constexpr int kRotations[2][4] = {{13, 15, 26, 6}, {17, 29, 16, 24}};
  const uint32_t schedule[3] = {key[0], key[1], key[0] ^ key[1] ^ 0x1BD11BDAU};
  UNROLLED for (uint32_t stage = 0; stage <= 5; ++stage) {
    UNROLLED for (int i = 0; i < N; ++i) {
      first[i] += schedule[stage % 3];
      second[i] += schedule[(stage + 1) % 3] + stage;
    }
    if (stage == 5) break;
    UNROLLED for (const int by : kRotations[stage % 2]) {
      UNROLLED for (int i = 0; i < N; ++i) {
        first[i] += second[i];
        second[i] = rotated(second[i], by) ^ first[i];
      }
    }
  }
}

// The top 23 bits of some words and half a step, in (0, 1). A vector of doubles takes half the
// words, and `half` says which.
template <class T>
INLINED inline Vector<T> to_unit(Words words, int half) {
  int32_t bits[kLanes<int32_t>];
  store(bits, (Vector<int32_t>)(words >> 9));
  const auto own = load<int32_t, kLanes<T>>(bits + half * kLanes<T>);
  return multiply_add(__builtin_convertvector(own, Vector<T>), in_all_lanes<T>(0x1p-23),
                      in_all_lanes<T>(0x1p-24));
}

// values[i] = the polynomial with these coefficients, the highest first, at x[i]. Here and below,
// N vectors take each step together, so that no step waits for the one before it.
template <int N, class T, size_t kTerms>
INLINED inline void polynomial(const double (&coefficients)[kTerms], const Vector<T>* x,
                               Vector<T>* values) {
  UNROLLED for (int i = 0; i < N; ++i) values[i] = in_all_lanes<T>(coefficients[0]);
  UNROLLED for (size_t term = 1; term < kTerms; ++term) {
    UNROLLED for (int i = 0; i < N; ++i) {
      values[i] = multiply_add(values[i], x[i], in_all_lanes<T>(coefficients[term]));
    }
  }
}

// u ← √(−2 ln u). With u = 2ᵉm and m within √2 of 1, ln m = 2(t + t³/3 + ...) at t = (m−1)/(m+1).
template <int N, class T>
INLINED inline void to_radii(Vector<T>* u) {
  using Bits = Vector<IntegerLike<T>>;
  constexpr int kDigits = sizeof(T) == 4 ? 23 : 52;
  Vector<T> t[N], squares[N], series[N];
  UNROLLED for (int i = 0; i < N; ++i) {
    const Bits exponent = ((Bits)u[i] - (Bits)in_all_lanes<T>(M_SQRT1_2)) >> kDigits;
    const auto m = (Vector<T>)((Bits)u[i] - exponent * (IntegerLike<T>{1} << kDigits));
    const auto narrow = __builtin_convertvector(exponent, Vector<int32_t, kLanes<T>>);
    t[i] = (m - 1) / (m + 1);
    u[i] = __builtin_convertvector(narrow, Vector<T>) * T(-2 * M_LN2);
  }
  UNROLLED for (int i = 0; i < N; ++i) squares[i] = t[i] * t[i];
  if constexpr (sizeof(T) == 4) {  // the next term is below the rounding
    polynomial<N, T>({-4. / 9, -4. / 7, -4. / 5, -4. / 3, -4.}, squares, series);
  } else {
    polynomial<N, T>(
        {-4. / 19, -4. / 17, -4. / 15, -4. / 13, -4. / 11, -4. / 9, -4. / 7, -4. / 5, -4. / 3, -4.},
        squares, series);
  }
  UNROLLED for (int i = 0; i < N; ++i) u[i] = square_root(multiply_add(series[i], t[i], u[i]));
}

// v ← sin(π(v − ½)), by the Taylor series up to x¹³, as in the Python code.
template <int N, class T>
INLINED inline void to_sines(Vector<T>* v) {
  Vector<T> squares[N], series[N];
  UNROLLED for (int i = 0; i < N; ++i) v[i] = (v[i] - T(0.5)) * T(M_PI);
  UNROLLED for (int i = 0; i < N; ++i) squares[i] = v[i] * v[i];
  polynomial<N, T>({1. / 6227020800, -1. / 39916800, 1. / 362880, -1. / 5040, 1. / 120, -1. / 6, 1},
                   squares, series);
  UNROLLED for (int i = 0; i < N; ++i) v[i] *= series[i];
}

template <class T>
void fill_with_normals(const uint32_t* key, uint32_t stream, T* draws, int64_t count) {
  constexpr int kWords = kLanes<uint32_t>;
  in_blocks<4>(0, (count + kWords - 1) / kWords, [&]<int N>(Count<N>, int64_t start) INLINED {
    // The draws of a chunk do not fit in a core's cache, so ask for their memory well ahead.
    UNROLLED for (size_t line = 0; line < N * kWords * sizeof(T); line += 64) {
      __builtin_prefetch(reinterpret_cast<char*>(draws + start * kWords) + 1024 + line, 1);
    }
    Words first[N], second[N];
    threefry<N>(key, stream, start * kWords, first, second);
    T block[N * kWords];
    const int64_t left = count - start * kWords;
    T* to = left < N * kWords ? block : draws + start * kWords;
    UNROLLED for (int half = 0; half < kWords / kLanes<T>; ++half) {
      Vector<T> u[N], v[N];
      UNROLLED for (int i = 0; i < N; ++i) u[i] = to_unit<T>(first[i], half);
      to_radii<N, T>(u);
      UNROLLED for (int i = 0; i < N; ++i) v[i] = to_unit<T>(second[i], half);
      to_sines<N, T>(v);
      UNROLLED for (int i = 0; i < N; ++i) store(to + i * kWords + half * kLanes<T>, u[i] * v[i]);
    }
    if (to == block) std::copy_n(block, left, draws + start * kWords);
  });
}

template <class T>
void normals(Call& call) {
  const Length two{2}, count;
  const auto key = call.input<uint32_t>("key", two);
  const auto stream = call.input<uint32_t>("stream");
  const auto draws = call.output<T>("draws", count);
  call.for_each_run([&] { fill_with_normals(key.data(), *stream, draws.data(), count); });
}

}  // namespace jaxbandit
