// The root R of Σ = RRᵀ, for a pack of runs. Σ has k blocks of p × p, and so has R.
//
// A block is stored by rows. It is full, or else lower triangular, which halves the work. The two
// are roots of the same Σ, but give other draws, so whatever draws from Σ needs the full one.
#pragma once

#include "rows.h"

namespace jaxbandit {

template <class T>
struct Root {
  using V = Vector<T>;
  using Entry = Unaligned<T>;
  Entry* entries;
  int64_t groups, size;
  bool triangular;

  int64_t row_start(int64_t row) const { return triangular ? row * (row + 1) / 2 : row * size; }
  int64_t block_length() const { return row_start(size); }
  Entry* block(int64_t group) const { return entries + group * block_length(); }

  // Reads a plain root (k, p, p) for each run. `square` is room for p × p vectors.
  void read(const Rows<const T>& plain, V* square) const {
    if (!triangular) return plain.read(entries, groups * size * size);
    for (int64_t group = 0; group < groups; ++group) {
      (plain + group * size * size).read(square, size * size);
      for (int64_t row = 0; row < size; ++row) {
        for (int64_t column = row + 1; column < size; ++column) clear(square, row, column);
        std::memcpy(block(group) + row_start(row), square + row * size, (row + 1) * sizeof(V));
      }
    }
  }

  // The reverse of `read`.
  void write(const Rows<T>& plain, V* square) const {
    if (!triangular) return plain.write(entries, groups * size * size);
    std::memset(square, 0, size * size * sizeof(V));
    for (int64_t group = 0; group < groups; ++group) {
      for (int64_t row = 0; row < size; ++row) {
        std::memcpy(square + row * size, block(group) + row_start(row), (row + 1) * sizeof(V));
      }
      (plain + group * size * size).write(square, size * size);
    }
  }

  // Makes an entry above the diagonal 0, by rotating its column with the diagonal's. Only a
  // checkpoint that XLA has made has such entries.
  INLINED void clear(V* square, int64_t row, int64_t column) const {
    const V a = square[row * size + row], b = square[row * size + column];
    if (!any(b != 0)) return;
    const V length = square_root(a * a + b * b);
    const V cosine = b != 0 ? a / length : V{} + 1, sine = b != 0 ? b / length : V{};
    for (V* own = square + row * size; own < square + size * size; own += size) {
      const V left = own[row], right = own[column];
      own[row] = cosine * left + sine * right;
      own[column] = cosine * right - sine * left;
    }
  }

  // Entries [first, first + C) of z = Rᵀa, for N arms of a group. action(i, row) is one of arm i's.
  template <int N, int C, class Action>
  INLINED void whiten(V (&z)[N][C], int64_t group, int64_t first, const Action& action) const {
    int64_t row = triangular ? first : 0, length = triangular ? first + 1 : size;
    const int64_t growth = triangular, end = size;
    const Entry* entry = block(group) + row_start(row) + first;
    const auto add_row = [&](int columns) INLINED {
      UNROLLED for (int i = 0; i < N; ++i) {
        const V a = action(i, row);
        UNROLLED for (int c = 0; c < C; ++c) {
          if (c < columns) z[i][c] = multiply_add(entry[c], a, z[i][c]);
        }
      }
      entry += length, length += growth;
    };
    if (triangular) {
      UNROLLED for (int columns = 1; columns < C; ++columns, ++row) add_row(columns);
    }
    for (; row < end; ++row) add_row(C);
  }

  // product[i] = row i of a full root times x, for N rows.
  template <int N>
  INLINED void rows_times(V (&product)[N], const Entry* rows, const V* x) const {
    for (int64_t column = 0; column < size; ++column) {
      UNROLLED for (int i = 0; i < N; ++i) {
        product[i] = multiply_add(rows[i * size + column], x[column], product[i]);
      }
    }
  }

  // A posterior draw θ̂ + Rξ, from a full root. All three are (k, p).
  void sample(V* drawn, const Entry* estimate, const V* normals) const {
    for (int64_t first = 0; first < groups * size; first += size) {
      in_blocks<8>(first, first + size, [&]<int N>(Count<N>, int64_t row) INLINED {
        V moved[N] = {};
        rows_times(moved, entries + row * size, normals + first);
        UNROLLED for (int i = 0; i < N; ++i) drawn[row + i] = estimate[row + i] + moved[i];
      });
    }
  }
};

}  // namespace jaxbandit
