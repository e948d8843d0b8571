// Moving numbers between the caller's arrays, where each run has a row, and the lanes of vectors.
#pragma once

#include "simd.h"

namespace jaxbandit {

// Transposes a square of vectors. Each step swaps the blocks of kSize that lie off the diagonal.
template <int kSize = 1, int... kLane>
INLINED inline void transpose(auto* rows, std::integer_sequence<int, kLane...> lanes) {
  constexpr int kInB = sizeof...(kLane);
  UNROLLED for (int i = 0; i < kInB; ++i) {
    if (i & kSize) continue;
    const auto a = rows[i], b = rows[i + kSize];
    rows[i] = SHUFFLED(a, b, (kLane & kSize ? kInB + kLane - kSize : kLane)...);
    rows[i + kSize] = SHUFFLED(a, b, (kLane & kSize ? kInB + kLane : kLane + kSize)...);
  }
  if constexpr (2 * kSize < kInB) transpose<2 * kSize>(rows, lanes);
}

// A row of numbers for each of N lanes. Lanes may have the same row.
template <class T, int N = kLanes<T>>
struct Rows {
  using Number = std::remove_const_t<T>;
  using V = Vector<Number, N>;
  T* of[N];

  // Each lane's row from its own offset on. With M > N, the rows come round again.
  template <int M = N>
  INLINED Rows<T, M> from(const auto& offset) const {
    Rows<T, M> moved;
    UNROLLED for (int lane = 0; lane < M; ++lane) moved.of[lane] = of[lane % N] + offset(lane);
    return moved;
  }
  INLINED Rows operator+(int64_t offset) const {
    return from([&](int) INLINED { return offset; });
  }

  bool are_one() const { return of[0] == of[N - 1] && std::equal(of, of + N - 1, of + 1); }

  // The number at `place` in each row.
  INLINED V operator[](int64_t place) const {
    V found;
    UNROLLED for (int lane = 0; lane < N; ++lane) found[lane] = of[lane][place];
    return found;
  }
  INLINED void set(int64_t place, V values) const {
    UNROLLED for (int lane = 0; lane < N; ++lane) of[lane][place] = values[lane];
  }

  // to[i] = (*this)[i], for i < count, in squares. The last may overlap the one before it.
  void read(Unaligned<Number, N>* to, int64_t count) const {
    const bool one = are_one(), simple = one || count < N;
    for (int64_t i = 0; simple && i < count; ++i) to[i] = one ? of[0][i] - V{} : (*this)[i];
    for (int64_t next = 0; !simple && next < count; next += N) {
      const int64_t i = std::min(next, count - N);
      V square[N];
      UNROLLED for (int lane = 0; lane < N; ++lane) {
        memcpy(square + lane, of[lane] + i, sizeof(V));
        __builtin_prefetch(of[lane] + i + 3 * N);  // the next arms, or the next round's
      }
      transpose(square, std::make_integer_sequence<int, N>());
      UNROLLED for (int lane = 0; lane < N; ++lane) to[i + lane] = square[lane];
    }
  }

  // The reverse of `read`.
  void write(const Unaligned<Number, N>* from, int64_t count) const {
    for (int64_t i = 0; count < N && i < count; ++i) set(i, from[i]);
    for (int64_t next = 0; count >= N && next < count; next += N) {
      const int64_t i = std::min(next, count - N);
      V square[N];
      UNROLLED for (int lane = 0; lane < N; ++lane) square[lane] = from[i + lane];
      transpose(square, std::make_integer_sequence<int, N>());
      UNROLLED for (int lane = 0; lane < N; ++lane) memcpy(of[lane] + i, square + lane, sizeof(V));
    }
  }
};

}  // namespace jaxbandit
