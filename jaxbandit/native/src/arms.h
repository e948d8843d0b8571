// A round's arms, and what a posterior says of each:   mean = ⟨θ, a⟩     variance = ‖Rᵀa‖²
//
// Each run has its actions as (k or 1, m, p): k groups of m arms, each of p numbers. With a 1 in
// place of k, every group has the same m actions.
#pragma once

#include "root.h"

namespace jaxbandit {

template <class T>
struct Arms {
  using V = Vector<T>;
  static constexpr int kAtOnce = 5;  // arms whose sums stay in registers together
  int64_t listed_groups, per_group, size;
  V* room;  // for kAtOnce actions
  Rows<const T> actions = {};

  // Where an arm's action starts.
  int64_t place(int64_t arm) const { return (listed_groups == 1 ? arm % per_group : arm) * size; }

  // Fills in `means` and `variances` (n) for the groups [first, end). Either may be null.
  void predict(const V* theta, const Root<T>& root, V* means, V* variances, int64_t first,
               int64_t end) const {
    if (listed_groups == 1 && per_group == 1) {  // one context meets several groups at once
      actions.read(room, size);
      const auto context = [&](int, int64_t row) INLINED { return room[row]; };
      in_blocks<kAtOnce>(first, end, [&]<int N>(Count<N>, int64_t arm) INLINED {
        block<N, 1>(theta, root, means, variances, arm, arm, context);
      });
      return;
    }
    const bool shared = actions.are_one();  // then there is nothing to transpose
    for (int64_t group = first; group < end; ++group) {
      const int64_t start = group * per_group, offset = place(start) - start * size;
      in_blocks<kAtOnce>(start, start + per_group, [&]<int N>(Count<N>, int64_t arm) INLINED {
        const T* own = actions.of[0] + offset + arm * size;
        const auto one = [&](int i, int64_t row) INLINED { return own[i * size + row] - V{}; };
        const auto each = [&](int i, int64_t row) INLINED { return room[i * size + row]; };
        if (shared) return block<N, 0>(theta, root, means, variances, arm, group, one);
        (actions + (offset + arm * size)).read(room, N * size);
        block<N, 0>(theta, root, means, variances, arm, group, each);
      });
    }
  }

  // The N arms from `arm` on. From one to the next, the group grows by kStep.
  template <int N, int kStep, class Action>
  INLINED void block(const V* theta, const Root<T>& root, V* means, V* variances, int64_t arm,
                     int64_t group, const Action& action) const {
    if (means != nullptr) {
      V sums[N] = {};
      for (int64_t row = 0; row < size; ++row) {
        UNROLLED for (int i = 0; i < N; ++i) {
          sums[i] = multiply_add(theta[(group + i * kStep) * size + row], action(i, row), sums[i]);
        }
      }
      UNROLLED for (int i = 0; i < N; ++i) means[arm + i] = sums[i];
    }
    if (variances == nullptr) return;
    std::fill_n(variances + arm, N, V{});
    in_blocks<kRegisters / 8>(0, size, [&]<int C>(Count<C>, int64_t column) INLINED {
      V z[N][C] = {};
      root.whiten(z, root.block(group), kStep * root.block_length(), column, action);
      UNROLLED for (int i = 0; i < N; ++i) {
        UNROLLED for (int c = 0; c < C; ++c) {
          variances[arm + i] = multiply_add(z[i][c], z[i][c], variances[arm + i]);
        }
      }
    });
  }
};

}  // namespace jaxbandit
