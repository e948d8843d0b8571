// Each arm's inner product with its group's block of θ:   values[g, i] = ⟨θ[g], a[g, i]⟩
//
// Memory: the actions as in actions.h, θ (k, p), and values (k, m).
#pragma once

#include "actions.h"

namespace jaxbandit {

template <class T>
void inner(Call& call) {
  const Length groups;
  const Actions<T> actions(call);
  const auto theta = call.input<T>("theta", groups, actions.size);
  const auto values = call.output<T>("values", groups, actions.per_group);
  actions.check(call, groups);

  const int64_t size = actions.size;
  const auto block = [&](auto count, bool one_context, int64_t group, const T* action,
                         int64_t first) INLINED {
    const T* own = theta.data() + group * size;
    const T* common = one_context ? action : own;
    store_dots<decltype(count)::value>(values.data() + first, common, 0, one_context ? own : action,
                                       size, size);
  };
  call.for_each_run([&] {
    if (actions.skipped(values.data(), groups)) return;
    actions.template in_blocks_of_arms<10, 10>(groups, block);
  });
}

}  // namespace jaxbandit
