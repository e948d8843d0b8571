// Moving numbers between the caller's arrays, where each run has a row, and the lanes of vectors.
#pragma once

#include "simd.h"

namespace jaxbandit {

// A row of numbers for each of N lanes. Lanes may have the same row.
template <class T, int N = kLanes<T>>
struct Rows {
  using Number = std::remove_const_t<T>;
  using V = Vector<Number, N>;
  using Unaligned = typename VectorOf<Number, N>::Unaligned;
  T* of[N];

  // Each lane's row from its own offset on.
  template <class Offset>
  INLINED Rows from(const Offset& offset) const {
    Rows moved;
    UNROLLED for (int lane = 0; lane < N; ++lane) moved.of[lane] = of[lane] + offset(lane);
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

  // to[i] = (*this)[i], for i < count. The last square may overlap the one before it.
  void read(Unaligned* to, int64_t count) const {
    if (const T* one = of[0]; are_one()) {
      for (int64_t i = 0; i < count; ++i) to[i] = one[i] - V{};
      return;
    }
    V square[N];
    if (count < N) {
      UNROLLED for (int lane = 0; lane < N; ++lane) square[lane] = load_first(of[lane], count);
      transpose<Number>(square, std::make_integer_sequence<int, N>());
      UNROLLED for (int i = 0; i < N; ++i) if (i < count) to[i] = square[i];
    }
    for (int64_t next = 0; count >= N && next < count; next += N) {
      const int64_t i = std::min(next, count - N);
      UNROLLED for (int lane = 0; lane < N; ++lane) {
        square[lane] = *(const Unaligned*)(of[lane] + i);
        __builtin_prefetch(of[lane] + i + count, 0, 2);  // the next arms, or the next round's
      }
      transpose<Number>(square, std::make_integer_sequence<int, N>());
      UNROLLED for (int lane = 0; lane < N; ++lane) to[i + lane] = square[lane];
    }
  }

  // The reverse of `read`.
  void write(const Unaligned* from, int64_t count) const {
    V square[N];
    if (count < N) {
      UNROLLED for (int i = 0; i < N; ++i) square[i] = i < count ? from[i] : V{};
      transpose<Number>(square, std::make_integer_sequence<int, N>());
      UNROLLED for (int lane = 0; lane < N; ++lane) store_first(of[lane], square[lane], count);
    }
    for (int64_t next = 0; count >= N && next < count; next += N) {
      const int64_t i = std::min(next, count - N);
      UNROLLED for (int lane = 0; lane < N; ++lane) square[lane] = from[i + lane];
      transpose<Number>(square, std::make_integer_sequence<int, N>());
      UNROLLED for (int lane = 0; lane < N; ++lane) { *(Unaligned*)(of[lane] + i) = square[lane]; }
    }
  }
};

}  // namespace jaxbandit
