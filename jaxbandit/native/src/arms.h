// A round's arms, and what a posterior says of each:   mean = ⟨θ, a⟩     variance = ‖Rᵀa‖²
//
// Each run has its actions as (k or 1, m, p): k groups of m arms, each of p numbers. With a 1 in
// place of k, every group has the same m actions. If a register holds two vectors, it has the arms
// i and i + `apart` of the same runs. Of an odd number, the middle arm is then computed twice.
#pragma once

#include "call.h"
#include "root.h"

namespace jaxbandit {

template <class T>
struct Arms {
  using V = Vector<T>;
  using Wide = Vector<T, kAbreast * kLanes<T>>;                 // a whole register
  static constexpr int kAtOnce = 5, kColumns = kRegisters / 6;  // sums that fit in the registers
  Call<T>& call;
  int64_t groups, listed_groups, per_group, size, apart = kAbreast > 1 ? per_group / 2 : 0;
  bool fits = call.require(listed_groups == 1 || listed_groups == groups, "number of groups");
  V* room = call.room(kAbreast * kAtOnce * size);
  Rows<const T> actions = {};
  bool backwards = false;

  // Fills in `means` and `variances` (n) for the groups [first, end). The second may be null.
  void predict(const Unaligned<T>* theta, const Root<T>& root, V* means, V* variances,
               int64_t first, int64_t end) {
    if (listed_groups == 1 && per_group == 1) {  // one context meets every group
      actions.read(room, size);                  // where the native loop finds it for the update
      const auto context = [&](int, int64_t row) INLINED { return room[row]; };
      in_blocks<2 * kAtOnce>(first, end, [&]<int N>(int64_t arm) INLINED {
        inner<N>(means + arm, theta + arm * size, size, context);
      });
      backwards = !backwards;  // the blocks that were read last are still in the first cache
      for (int64_t i = 0; variances != nullptr && i < end - first; ++i) {
        const int64_t arm = backwards ? end - 1 - i : first + i;
        squares<1, 12>(variances + arm, root, arm, context);
      }
      return;
    }
    const bool in_place = variances == nullptr && actions.are_one();  // too little work for a copy
    const auto copied = [&](int i, int64_t row) INLINED { return ((Wide*)room)[i * size + row]; };
    for (int64_t group = first, base = first * per_group; group < end; ++group, base += per_group) {
      const auto own = actions.template from<kAbreast * kLanes<T>>([&](int lane) INLINED {
        return ((listed_groups == 1 ? 0 : base) + lane / kLanes<T> * apart) * size;
      });
      in_blocks<2 * kAtOnce>(0, in_place ? per_group : 0, [&]<int N>(int64_t arm) INLINED {
        const T* start = own.of[0] + arm * size;  // x − V{} has x in every lane
        const auto action = [&](int i, int64_t row) INLINED { return start[i * size + row] - V{}; };
        inner<N>(means + base + arm, theta + group * size, 0, action);
      });
      if (in_place) continue;
      in_blocks<kAtOnce>(0, per_group - apart, [&]<int N>(int64_t arm) INLINED {
        (own + arm * size).read((Wide*)room, N * size);
        inner<N>(means + base + arm, theta + group * size, 0, copied);
        if (variances != nullptr) squares<N, kColumns>(variances + base + arm, root, group, copied);
      });
    }
  }

  INLINED void store_halves(V* to, auto sum) const {
    UNROLLED for (int i = 0; i * sizeof(V) < sizeof sum; ++i) to[i * apart] = ((V*)&sum)[i];
  }

  // The means of N arms. action(i, row) is an entry of arm i, whose θ starts at theta + i · step.
  template <int N>
  INLINED void inner(V* means, const Unaligned<T>* theta, int64_t step, const auto& action) const {
    decltype(action(0, 0)) sums[N] = {};
    for (int64_t row = 0; row < size; ++row) {
      UNROLLED for (int i = 0; i < N; ++i) {
        sums[i] = multiply_add(repeated(theta[i * step + row], sums[i]), action(i, row), sums[i]);
      }
    }
    UNROLLED for (int i = 0; i < N; ++i) store_halves(means + i, sums[i]);
  }

  // The variances of N arms of one group, from kMost columns of its root at a time.
  template <int N, int kMost>
  INLINED void squares(V* variances, const Root<T>& root, int64_t group, const auto& action) const {
    decltype(action(0, 0)) sums[N] = {};
    in_blocks<kMost>(0, size, [&]<int C>(int64_t column) INLINED {
      decltype(action(0, 0)) z[N][C] = {};
      root.whiten(z, group, column, action);
      UNROLLED for (int i = 0; i < N; ++i) {
        UNROLLED for (const auto entry : z[i]) sums[i] = multiply_add(entry, entry, sums[i]);
      }
    });
    UNROLLED for (int i = 0; i < N; ++i) store_halves(variances + i, sums[i]);
  }
};

}  // namespace jaxbandit
