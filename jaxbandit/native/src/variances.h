// Each arm's posterior variance:   variances[g, i] = aᵀΣa = ‖Rᵀa‖², with a = a[g, i] and R = R[g]
//
// Memory: the actions as in actions.h, the root and its `panel` as in root.h, and
// variances (k, m). Rᵀa is made one panel at a time, in registers, for several arms together.
#pragma once

#include "actions.h"
#include "root.h"

namespace jaxbandit {

// Each arm needs a register for each strip of a panel. AVX-512 and Arm have 32; the others, 16.
#if defined(__AVX512F__) || defined(__aarch64__)
constexpr int kArmsAtOnce = 10;
#else
constexpr int kArmsAtOnce = 5;
#endif

// Adds the squares of kStrips strips of Rᵀa, from `first_row` on, for kArms arms.
template <int kArms, int kStrips, bool kOneContext, class T>
INLINED inline void add_squares(const RootShape<T>& shape, const T* corner, const T* action,
                                int64_t first_row, Vector<T>* squares, Prefetcher& next) {
  const int64_t size = shape.size, strip_stride = shape.strip_stride();
  const int64_t root_step = kOneContext ? shape.group_stride() : 0;  // from arm to arm
  const int64_t action_step = kOneContext ? 0 : size;
  Vector<T> whitened[kArms][kStrips] = {};
  for (int64_t row = first_row; row < size; ++row) {
    if constexpr (!kOneContext) next.step();
    UNROLLED for (int arm = 0; arm < kArms; ++arm) {
      const Vector<T> factor = in_all_lanes(action[arm * action_step + row]);
      UNROLLED for (int strip = 0; strip < kStrips; ++strip) {
        const T* entries = corner + arm * root_step + strip * strip_stride + row * kLanes<T>;
        whitened[arm][strip] = multiply_add(load(entries), factor, whitened[arm][strip]);
      }
    }
  }
  UNROLLED for (int arm = 0; arm < kArms; ++arm) {
    UNROLLED for (const Vector<T>& part : whitened[arm]) {
      squares[arm] = multiply_add(part, part, squares[arm]);
    }
  }
}

template <class T>
void variances(Call& call) {
  const Actions<T> actions(call);
  const RootShape<T> shape{{}, {}, actions.size};
  const auto root = call.input<T>("root", shape.groups, shape.strips, shape.size, shape.lanes);
  const auto panel = call.input<int32_t>("panel");
  const auto values = call.output<T>("variances", shape.groups, actions.per_group);
  actions.check(call, shape.groups);
  shape.check(call);

  Prefetcher next;
  const auto block = [&]<int N, bool kOneContext>(Count<N>, std::bool_constant<kOneContext>,
                                                  int64_t group, const T* action,
                                                  int64_t first) INLINED {
    Vector<T> squares[N] = {};
    const auto add = [&]<int kStrips>(Count<kStrips>, int64_t strip) INLINED {
      const T* corner = root.data() + group * shape.group_stride() + strip * shape.strip_stride();
      const int64_t first_strip = *panel == 1 ? strip : *panel == 2 ? strip - strip % 2 : 0;
      add_squares<N, kStrips, kOneContext>(shape, corner, action, first_strip * kLanes<T>, squares,
                                           next);
    };
    // Two strips share the reads of an action. With one context, that would gain nothing.
    const int64_t paired = kOneContext || *panel == 1 ? 0 : shape.strips - shape.strips % 2;
    if constexpr (!kOneContext) in_blocks<2>(0, paired, add);
    in_blocks<1>(paired, shape.strips, add);
    store_sums<N>(values.data() + first, squares);
  };
  call.for_each_run([&] {
    if (actions.skipped(values.data(), shape.groups)) return;
    next = actions.next_round();
    actions.template in_blocks_of_arms<10, kArmsAtOnce>(shape.groups, block);
  });
}

}  // namespace jaxbandit
