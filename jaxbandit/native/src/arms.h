// A round's arms, and what a posterior says of each:   mean = ⟨θ, a⟩     variance = ‖Rᵀa‖²
//
// Each run has its actions as (k or 1, m, p): k groups of m arms, each of p numbers. With a 1 in
// place of k, every group has the same m actions.
#pragma once

#include "call.h"
#include "root.h"

namespace jaxbandit {

template <class T>
struct Arms {
  using V = Vector<T>;
  static constexpr int kAtOnce = 5, kColumns = kRegisters / 6;  // fit in the registers
  Call<T>& call;
  int64_t groups, listed_groups, per_group, size;
  bool fits = call.require(listed_groups == 1 || listed_groups == groups, "number of groups");
  V* room = call.room(kAtOnce * size);
  Rows<const T> actions = {};
  bool backwards = false;

  // Fills in `means` and `variances` (n) for the groups [first, end). The second may be null.
  void predict(const Unaligned<T>* theta, const Root<T>& root, V* means, V* variances,
               int64_t first, int64_t end) {
    const auto in_room = [&](int i, int64_t row) INLINED { return room[i * size + row]; };
    if (listed_groups == 1 && per_group == 1) {  // one context meets every group
      actions.read(room, size);
      in_blocks<2 * kAtOnce>(first, end, [&]<int N>(Count<N>, int64_t arm) INLINED {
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
      const int64_t base = group * per_group;
      const Rows<const T> own = actions + (listed_groups == 1 ? 0 : base * size);
      const auto in_row = [&](int64_t arm) INLINED {
        const T* start = own.of[0] + arm * size;
        return [=, this](int i, int64_t row) INLINED { return start[i * size + row] - V{}; };
      };
      in_blocks<2 * kAtOnce>(0, shared ? per_group : 0, [&]<int N>(Count<N>, int64_t arm) INLINED {
        inner<N>(means + base + arm, theta + group * size, 0, in_row(arm));
      });
      if (shared && variances == nullptr) continue;
      in_blocks<kAtOnce>(0, per_group, [&]<int N>(Count<N>, int64_t arm) INLINED {
        if (shared) return squares<N, kColumns>(variances + base + arm, root, group, in_row(arm));
        (own + arm * size).read(room, N * size);
        inner<N>(means + base + arm, theta + group * size, 0, in_room);
        if (variances != nullptr)
          squares<N, kColumns>(variances + base + arm, root, group, in_room);
      });
    }
  }

  // The means of N arms. action(i, row) is an entry of arm i, whose θ starts at theta + i · step.
  template <int N>
  INLINED void inner(V* means, const Unaligned<T>* theta, int64_t step, const auto& action) const {
    V sums[N] = {};
    for (int64_t row = 0; row < size; ++row) {
      UNROLLED for (int i = 0; i < N; ++i) {
        sums[i] = multiply_add(theta[i * step + row], action(i, row), sums[i]);
      }
    }
    UNROLLED for (int i = 0; i < N; ++i) means[i] = sums[i];
  }

  // The variances of N arms of one group, from kMost columns of its root at a time.
  template <int N, int kMost>
  INLINED void squares(V* variances, const Root<T>& root, int64_t group, const auto& action) const {
    UNROLLED for (int i = 0; i < N; ++i) variances[i] = V{};
    in_blocks<kMost>(0, size, [&]<int C>(Count<C>, int64_t column) INLINED {
      V z[N][C] = {};
      root.whiten(z, group, column, action);
      UNROLLED for (int i = 0; i < N; ++i) {
        UNROLLED for (const V entry : z[i]) variances[i] = multiply_add(entry, entry, variances[i]);
      }
    });
  }
};

}  // namespace jaxbandit
