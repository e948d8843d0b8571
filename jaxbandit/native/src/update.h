// The Sherman–Morrison update of one block, after the action a has paid a reward:
//
//     z = Rᵀa,   s = σ² + ‖z‖²,   g = Rz
//     θ̂ ← θ̂ + g (reward − ⟨θ̂, a⟩) / s
//     R ← R − g zᵀ / (s + σ√s)                                     (Potter's form)
//
// That would fill a triangular root. So its columns are updated one by one, the last first, which
// gives another root of the same Σ. Let s′ and g′ be the s and g of the columns that are done, and
// let r, z and s = s′ + z² be those of the next. Then
//
//     r ← r − r z² / (s + √(s s′)) − g′ z / √(s s′)                (Carlson's form)
//
// Runs play arms of different groups. Each group that one has played is updated in all lanes, by 0
// in those of the others.
#pragma once

#include "call.h"
#include "random.h"
#include "root.h"

namespace jaxbandit {

template <class T>
struct Update {
  using V = Vector<T>;
  using I = Integers<T>;
  using Entry = Unaligned<T>;
  Call<T>& call;
  int64_t size;
  V *z = call.room(size), *gain = call.room(size);
  V *own = call.room(size), *earlier = call.room(size);  // Carlson's two factors
  V *ahead = z, *moved = call.room(size);  // Potter's form finds R · ahead on its way
  // What the last update has found: s, the multiple of g by which θ̂ moved, the fall of log det Σ.
  V spread = {}, shift = {}, information = {};

  // `estimate` is θ̂ (k, p). A run whose `group` is out of range learns nothing.
  void operator()(const Root<T>& root, Entry* estimate, I group, const V* action, V reward,
                  V noise_sd) {
    V predicted = {}, variance = {}, sd = noise_sd;
    group = group < static_cast<Integer<T>>(root.groups) ? group : I{} - 1;
    std::memset(z, 0, size * sizeof(V));
    for_each_played(group, [&](int64_t g, I mine) INLINED {
      V mean = {};
      const Entry* theta = estimate + g * size;
      for (int64_t i = 0; i < size; ++i) mean = multiply_add(theta[i], action[i], mean);
      predicted = mine ? mean : predicted;
      in_blocks<kRegisters * 3 / 4>(0, size, [&]<int C>(int64_t first) INLINED {
        V part[1][C] = {};
        root.whiten(part, g, first, [&](int, int64_t i) INLINED { return action[i]; });
        UNROLLED for (int c = 0; c < C; ++c) z[first + c] = mine ? part[0][c] : z[first + c];
      });
    });
    const V noise_var = noise_sd * noise_sd;
    for (int64_t column = size - 1; column >= 0; --column) {
      variance = multiply_add(z[column], z[column], variance);
      if (!root.triangular) continue;
      const V next = square_root(noise_var + variance), both = sd * next;
      own[column] = -z[column] * z[column] / (noise_var + variance + both);
      earlier[column] = -z[column] / both;
      sd = next;
    }
    spread = noise_var + variance;
    shift = (reward - predicted) / spread;
    const V shrink = -1 / (spread + noise_sd * square_root(spread));
    for_each_played(group, [&](int64_t g, I mine) INLINED {
      root.triangular ? carlson(root, g, mine) : potter(root, g, mine ? shrink : V{});
      Entry* theta = estimate + g * size;
      for (int64_t i = 0; i < size; ++i) {
        theta[i] = mine ? multiply_add(shift, gain[i], theta[i]) : theta[i];
      }
    });
    information = spread / noise_var;
    to_minus_two_logs<1, T>(&information);
    information = spread * 0 - information / 2;  // NaN if s is not finite
  }

  // Calls body(g, the lanes that have played g), for each group that any has.
  INLINED static void for_each_played(I group, const auto& body) {
    for (I left = group; any(left >= 0);) {
      Integer<T> last = 0;
      UNROLLED for (int lane = 0; lane < kLanes<T>; ++lane) last = std::max(last, +left[lane]);
      body(last, group == last);
      left |= group == last;
    }
  }

  void potter(const Root<T>& root, int64_t group, V shrink) const {
    in_blocks<4>(0, size, [&, p = size, z = z, x = ahead]<int N>(int64_t first) INLINED {
      Entry* rows = root.row(group, first);
      V g[N] = {}, sums[N] = {};
      root.rows_times(g, rows, z);
      for (int64_t c = 0; c < p; ++c) {
        UNROLLED for (int i = 0; i < N; ++i) {
          const V entry = multiply_add(g[i] * shrink, z[c], rows[i * p + c]);
          sums[i] = multiply_add(entry, x[c], sums[i]), rows[i * p + c] = entry;
        }
      }
      UNROLLED for (int i = 0; i < N; ++i) gain[first + i] = g[i], moved[first + i] = sums[i];
    });
  }

  void carlson(const Root<T>& root, int64_t group, I mine) const {
    in_blocks<6>(0, size, [&]<int N>(int64_t first) INLINED {
      Entry* rows[N];
      V g[N] = {};
      UNROLLED for (int i = 0; i < N; ++i) rows[i] = root.row(group, first + i);
      const auto update_column = [&](int64_t column, int top) INLINED {
        const V by_own = mine ? own[column] : V{}, by_earlier = mine ? earlier[column] : V{};
        const V factor = z[column];
        UNROLLED for (int i = 0; i < N; ++i) {
          if (i < top) continue;
          const V r = rows[i][column];
          rows[i][column] = multiply_add(g[i], by_earlier, multiply_add(r, by_own, r));
          g[i] = multiply_add(r, factor, g[i]);
        }
      };
      UNROLLED for (int i = N - 1; i > 0; --i) update_column(first + i, i);
      for (int64_t column = first; column >= 0; --column) update_column(column, 0);
      UNROLLED for (int i = 0; i < N; ++i) gain[first + i] = g[i];
    });
  }
};

}  // namespace jaxbandit
