// A round's actions, read in place from those of many rounds.
//
// Memory: rounds (count, k or 1, m, p), and the index of this run's round among them. There are k
// groups of m arms, and each arm has p numbers. With a 1 in place of k, every group has the same m.
// An index below 0 marks a run that only pads its tile, and is not computed.
#pragma once

#include "call.h"
#include "simd.h"

namespace jaxbandit {

// Asks for some memory a little at each step of other work, so that nothing has to wait for it.
struct Prefetcher {
  const char* place = nullptr;
  const char* end = nullptr;

  INLINED void step() {
    __builtin_prefetch(place, 0, 2);
    place = std::min(place + 32, end);
  }
};

template <class T>
struct Actions {
  Length count, listed_groups, per_group, size;
  Array<const T> rounds;
  Array<const int32_t> index;

  explicit Actions(Call& call)
      : rounds(call.input<T>("actions", count, listed_groups, per_group, size)),
        index(call.input<int32_t>("index")) {}

  void check(Call& call, int64_t groups) const {
    call.require(listed_groups == 1 || listed_groups == groups, "actions", "has the wrong groups");
  }

  // Calls body(Count<N>(), one_context, group, action, arm) for blocks of N arms, from `arm` on.
  // They are up to kGroups groups with one context, or else up to kArms actions of one group.
  template <int kGroups, int kArms, class Body>
  INLINED void in_blocks_of_arms(int64_t groups, const Body& body) const {
    const int64_t each = per_group * size;
    const T* round = rounds.data() + std::min<int64_t>(*index, count - 1) * listed_groups * each;
    if (listed_groups == 1 && per_group == 1) {
      in_blocks<kGroups>(0, groups, [&](auto block, int64_t group) INLINED {
        body(block, std::true_type(), group, round, group);
      });
      return;
    }
    for (int64_t group = 0; group < groups; ++group) {
      const T* own = round + (listed_groups == 1 ? 0 : group * each);
      in_blocks<kArms>(0, per_group, [&](auto block, int64_t arm) INLINED {
        body(block, std::false_type(), group, own + arm * size, group * per_group + arm);
      });
    }
  }

  // The actions that this run will read next. A chunk of them does not fit in a core's cache.
  Prefetcher next_round() const {
    const int64_t each = listed_groups * per_group * size;
    const T* first = rounds.data() + std::min<int64_t>(*index + 1, count - 1) * each;
    return {reinterpret_cast<const char*>(first), reinterpret_cast<const char*>(first + each - 1)};
  }

  // Whether the run only pads. Its `values` are then 0, 1, 2, ..., as ties would slow its tile.
  bool skipped(T* values, int64_t groups) const {
    if (*index >= 0) return false;
    for (int64_t arm = 0; arm < groups * per_group; ++arm) values[arm] = static_cast<T>(arm);
    return true;
  }
};

}  // namespace jaxbandit
