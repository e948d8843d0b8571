// The root R of Σ = RRᵀ, for a pack of runs: k blocks of p × p, by rows.
//
// A lower triangular root keeps only that half, which halves the work. It has the same Σ as the
// full one, but gives other draws, so whatever draws from Σ needs the full one.
#pragma once

#include "simd.h"

namespace jaxbandit {

template <class T>
struct Root {
  using V = Vector<T>;
  Unaligned<T>* entries;
  int64_t groups, size;
  bool triangular;

  int64_t row_start(int64_t i) const { return triangular ? i * (i + 1) / 2 : i * size; }
  Unaligned<T>* row(int64_t group, int64_t i) const {
    return entries + group * row_start(size) + row_start(i);
  }

  // Calls body(entries, their place in a plain root, their number) until all are covered.
  void for_each_piece(const auto& body) const {
    if (!triangular) return body(entries, 0, groups * size * size);
    for (int i = 0; i < groups * size; ++i) body(row(i / size, i % size), i * size, i % size + 1);
  }

  // Entries [first, first + C) of z = Rᵀa, for N arms of a group. action(i, row) is one of arm i's.
  template <class Z, int N, int C>
  INLINED void whiten(Z (&z)[N][C], int64_t group, int64_t first, const auto& action) const {
    int64_t next = triangular ? first : 0, length = triangular ? first + 1 : size;
    const int64_t growth = triangular;
    const Unaligned<T>* r = row(group, next) + first;
    const auto add_row = [&](int n) INLINED {
      UNROLLED for (int i = 0; i < N; ++i) {
        const Z a = action(i, next);
        UNROLLED for (int c = 0; c < n; ++c) z[i][c] = multiply_add(repeated(r[c], a), a, z[i][c]);
      }
      r += length, length += growth, ++next;
    };
    if (triangular) {
      UNROLLED for (int columns = 1; columns < C; ++columns) add_row(columns);
    }
    for (int64_t left = size - next; left > 0; --left) add_row(C);
  }

  // product[i] = row i of a full root times x, for N rows.
  template <int N>
  INLINED void rows_times(V (&product)[N], const Unaligned<T>* rows, const V* x) const {
    for (int64_t column = 0; column < size; ++column) {
      UNROLLED for (int i = 0; i < N; ++i) {
        product[i] = multiply_add(rows[i * size + column], x[column], product[i]);
      }
    }
  }

  // product = Rx, for a full root. Both are (k, p).
  void times(V* product, const V* x) const {
    for (int64_t first = 0; first < groups * size; first += size) {
      in_blocks<8>(first, first + size, [&]<int N>(int64_t top) INLINED {
        V sums[N] = {};
        rows_times(sums, entries + top * size, x + first);
        UNROLLED for (int i = 0; i < N; ++i) product[top + i] = sums[i];
      });
    }
  }
};

}  // namespace jaxbandit
