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
  bool backwards = false;

  // Where an arm's action starts.
  int64_t place(int64_t arm) const { return (listed_groups == 1 ? arm % per_group : arm) * size; }

  // Fills in `means` and `variances` (n) for the groups [first, end). The second may be null.
  void predict(const V* theta, const Root<T>& root, V* means, V* variances, int64_t first,
               int64_t end) {
    const auto in_room = [&](int i, int64_t row) INLINED { return room[i * size + row]; };
    if (listed_groups == 1 && per_group == 1) {  // one context meets every group
      actions.read(room, size);
      in_blocks<kAtOnce>(first, end, [&]<int N>(Count<N>, int64_t arm) INLINED {
        inner<N>(means + arm, theta + arm * size, size,
                 [&](int, int64_t row) INLINED { return room[row]; });
      });
      backwards = !backwards;  // the blocks that were read last are still in the first cache
      for (int64_t i = 0; variances != nullptr && i < end - first; ++i) {
        const int64_t arm = backwards ? end - 1 - i : first + i;
        squares<1, 12>(variances + arm, root, arm, in_room);
      }
      return;
    }
    const bool shared = actions.are_one();  // then there is nothing to transpose
    for (int64_t group = first; group < end; ++group) {
      in_blocks<kAtOnce>(0, per_group, [&]<int N>(Count<N>, int64_t within) INLINED {
        const int64_t arm = group * per_group + within,
                      start = (listed_groups == 1 ? within : arm) * size;
        const auto both = [&](const auto& action) INLINED {
          inner<N>(means + arm, theta + group * size, 0, action);
          if (variances != nullptr)
            squares<N, kRegisters / 8>(variances + arm, root, group, action);
        };
        const T* own = actions.of[0] + start;
        if (shared)
          return both([&](int i, int64_t row) INLINED { return own[i * size + row] - V{}; });
        (actions + start).read(room, N * size);
        both(in_room);
      });
    }
  }

  // The means of N arms. action(i, row) is an entry of arm i, whose θ starts at theta + i · step.
  template <int N, class Action>
  INLINED void inner(V* means, const V* theta, int64_t step, const Action& action) const {
    V sums[N] = {};
    for (int64_t row = 0; row < size; ++row) {
      UNROLLED for (int i = 0; i < N; ++i) {
        sums[i] = multiply_add(theta[i * step + row], action(i, row), sums[i]);
      }
    }
    UNROLLED for (int i = 0; i < N; ++i) means[i] = sums[i];
  }

  // The variances of N arms of one group, from kColumns columns of its root at a time.
  template <int N, int kColumns, class Action>
  INLINED void squares(V* variances, const Root<T>& root, int64_t group,
                       const Action& action) const {
    UNROLLED for (int i = 0; i < N; ++i) variances[i] = V{};
    in_blocks<kColumns>(0, size, [&]<int C>(Count<C>, int64_t column) INLINED {
      V z[N][C] = {};
      root.whiten(z, group, column, action);
      UNROLLED for (int i = 0; i < N; ++i) {
        V sum = variances[i];
        UNROLLED for (int c = 0; c < C; ++c) sum = multiply_add(z[i][c], z[i][c], sum);
        variances[i] = sum;
      }
    });
  }
};

}  // namespace jaxbandit
