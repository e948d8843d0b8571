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
  static constexpr int kAtOnce = 5;  // arms whose sums stay in registers together
  int64_t listed_groups, per_group, size;
  V* room;  // for kAtOnce actions
  Rows<const T> actions = {};
  bool backwards = false;

  Arms(Call<T>& call, int64_t groups, int64_t listed_groups, int64_t per_group, int64_t size)
      : listed_groups(listed_groups),
        per_group(per_group),
        size(size),
        room(call.room(kAtOnce * size)) {
    call.require(listed_groups == 1 || listed_groups == groups, "actions", "has the wrong groups");
  }

  // Where an arm's action starts.
  int64_t place(int64_t arm) const { return (listed_groups == 1 ? arm % per_group : arm) * size; }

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
      const int64_t base = group * per_group, listed = listed_groups == 1 ? 0 : base;
      const auto in_row = [&](int64_t within) INLINED {
        const T* own = actions.of[0] + (listed + within) * size;
        return [=, this](int i, int64_t row) INLINED { return own[i * size + row] - V{}; };
      };
      int64_t next = 0;
      for (; shared && variances == nullptr && next + 2 * kAtOnce <= per_group;
           next += 2 * kAtOnce) {
        inner<2 * kAtOnce>(means + base + next, theta + group * size, 0, in_row(next));
      }
      in_blocks<kAtOnce>(next, per_group, [&]<int N>(Count<N>, int64_t within) INLINED {
        const int64_t arm = base + within;
        const auto both = [&](const auto& action) INLINED {
          inner<N>(means + arm, theta + group * size, 0, action);
          if (variances != nullptr)
            squares<N, kRegisters / 8>(variances + arm, root, group, action);
        };
        if (shared) return both(in_row(within));
        (actions + (listed + within) * size).read(room, N * size);
        both(in_room);
      });
    }
  }

  // The means of N arms. action(i, row) is an entry of arm i, whose θ starts at theta + i · step.
  template <int N, class Action>
  INLINED void inner(V* means, const Unaligned<T>* theta, int64_t step,
                     const Action& action) const {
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
        constexpr int kSums = C == 12 ? 4 : 1;  // a lone arm's would each wait for the last
        V sums[4] = {variances[i]};
        UNROLLED for (int c = 0; c < C; ++c) sums[c % kSums] =
            multiply_add(z[i][c], z[i][c], sums[c % kSums]);
        variances[i] = kSums == 1 ? sums[0] : (sums[0] + sums[1]) + (sums[2] + sums[3]);
      }
    });
  }
};

}  // namespace jaxbandit
