// The kernels that JAX calls: the draws, and the steps of a round for a rule written in JAX.
#pragma once

#include "arms.h"
#include "call.h"
#include "update.h"

namespace jaxbandit {

// Normal draws (m, p), from the number `start` on. With a `norm` >= 0, each row gets that length.
template <class T>
void normals(Call<T>& call) {
  using V = Vector<T>;
  const Length two{2}, rows, size;
  const auto& key = call.template input<uint32_t>("key", two);
  const auto& stream = call.template input<uint32_t>("stream");
  const auto& start = call.template input<uint32_t>("start");
  const auto& norm = call.input("norm");
  const auto& result = call.output("draws", rows, size);
  const int64_t count = rows * size, p = size;
  V* draws = call.room(count);
  call.for_each_pack([&] {
    Random<T>{{key[0], key[1]}}.normals(stream[0], draws, count, start[0]);
    const V length = norm[0];
    in_blocks<5>(0, any(length >= 0) ? rows : 0, [&]<int N>(int64_t first) INLINED {
      V *row = draws + first * p, sums[N] = {};  // side by side, as each waits for its last term
      for (V* x = row; x < row + p; ++x) {
        UNROLLED for (int r = 0; r < N; ++r) sums[r] = multiply_add(x[r * p], x[r * p], sums[r]);
      }
      UNROLLED for (const V squares : sums) {
        const V scale = length >= 0 ? length / square_root(squares) : V{} + 1;
        for (const V* end = row + p; row < end; ++row) *row *= scale;
      }
    });
    result.write(draws, count);
  });
}

// A *packed* array has a pack's runs in the lanes of its vectors, in the memory of those runs'
// rows. So its batch must end with the axes (packs, lanes). Returns the vectors, or else null.
template <class T>
Unaligned<T>* vectors(Call<T>& call, const T* const* rows, int64_t length) {
  const bool whole = rows[kLanes<T> - 1] - rows[0] == (kLanes<T> - 1) * length;
  return call.require(whole, "number of lanes") ? (Unaligned<T>*)rows[0] : nullptr;
}

// Packs a root, or the `reverse`. That leaves the upper half of a triangular one unwritten.
template <class T>
void pack(Call<T>& call, bool reverse) {
  const Length groups, size;
  const auto& from = call.input("root", groups, size, size);
  const auto& triangular = call.template input<int32_t>("triangular");
  const auto& to = call.output("result", groups, size, size);
  const auto move = [&](Unaligned<T>* own, int64_t at, int64_t n) {
    reverse ? (to + at).write(own, n) : (from + at).read(own, n);
  };
  call.for_each_pack([&] {
    auto* packed = vectors(call, reverse ? from.of : (const T* const*)to.of, groups * size * size);
    if (packed) Root<T>{packed, groups, size, *triangular.of[0] != 0}.for_each_piece(move);
  });
}

// The first arguments of a step: the root and θ̂, both packed.
template <class T>
struct Posterior {
  Call<T>& call;
  const Length &groups, &size;
  Input<T> roots = call.input("root", groups, size, size);
  Input<T> estimates = call.input("estimate", groups, size);
  Input<T, int32_t> triangular = call.template input<int32_t>("triangular");

  void for_each_pack(const auto& body) const {
    call.for_each_pack([&] {
      auto* root = vectors(call, roots.of, groups * size * size);
      auto* estimate = vectors(call, estimates.of, groups * size);
      if (!call.fault) body(Root<T>{root, groups, size, *triangular.of[0] != 0}, estimate);
    });
  }
};

// Each arm's mean (k, m) in one round, `index`, among the actions of many. It is under a plain θ
// (k, p), or a posterior's θ̂, or θ̂ + Rξ if ξ follows that. A second result gets the variances.
template <class T>
void predict(Call<T>& call) {
  const Length groups, size, count, listed_groups, per_group;
  const auto& rounds = call.input("actions", count, listed_groups, per_group, size);
  const auto& index = call.template input<int32_t>("index");
  const auto& means = call.output("means", groups, per_group);
  const int64_t n = groups * per_group, dim = groups * size;
  Vector<T>*mean = call.room(n), *theta = call.room(dim);
  Arms<T> arms{call, groups, listed_groups, per_group, size};
  const auto answer = [&](const Root<T>& root, const Unaligned<T>* under, Vector<T>* variance) {
    const auto round = [&](int lane) { return std::clamp<int64_t>(*index.of[lane], 0, count - 1); };
    arms.actions = rounds.from([&](int i) { return round(i) * listed_groups * per_group * size; });
    arms.predict(under, root, mean, variance, 0, groups);
    means.write(mean, n);
  };
  if (call.arguments.left == 1) {
    const auto& given = call.input("theta", groups, size);
    return call.for_each_pack([&] { given.read(theta, dim), answer({}, theta, nullptr); });
  }
  const Posterior<T> posterior{call, groups, size};
  const auto* normals = call.arguments.left ? &call.input("normals", groups, size) : nullptr;
  const auto* second = call.results.left ? &call.output("variances", groups, per_group) : nullptr;
  Vector<T>*xi = normals ? call.room(dim) : nullptr, *variance = second ? call.room(n) : nullptr;
  posterior.for_each_pack([&](const Root<T>& root, const Unaligned<T>* estimate) {
    if (normals) normals->read(xi, dim), root.times(theta, xi);
    for (int64_t i = 0; normals && i < dim; ++i) theta[i] += estimate[i];
    answer(root, normals ? theta : estimate, variance);
    if (second) second->write(variance, n);
  });
}

// The new root and θ̂, which must be in the memory of the old ones, and the fall of log det Σ.
template <class T>
void update(Call<T>& call) {
  const Length groups, size;
  const Posterior<T> old{call, groups, size};
  const auto& group = call.template input<int32_t>("group");
  const auto& played = call.input("action", size);
  const auto& reward = call.input("reward");
  const auto& noise_sd = call.input("noise_sd");
  const auto& roots = call.output("new root", groups, size, size);
  const auto& estimates = call.output("new estimate", groups, size);
  const auto& information = call.output("information");
  Vector<T>* action = call.room(size);
  Update<T> step{call, size};
  old.for_each_pack([&](const Root<T>& root, Unaligned<T>* estimate) {
    call.require(roots.of[0] == old.roots.of[0] && estimates.of[0] == old.estimates.of[0], "place");
    played.read(action, size);
    const auto own = __builtin_convertvector(group[0], Integers<T>);
    step(root, estimate, own, action, reward[0], noise_sd[0]);
    information.set(0, step.information);
  });
}

}  // namespace jaxbandit
