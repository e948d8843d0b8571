// The kernels that JAX calls: the draws, and the steps of a round for a rule written in JAX.
//
// A *packed* array has the runs of a pack in the lanes of its vectors, in the memory of those runs'
// rows. So its batch must end with the axes (packs, lanes).
#pragma once

#include "arms.h"
#include "call.h"
#include "update.h"

namespace jaxbandit {

// Normal draws (m, p), from the number `start` on. Unless `norm` is below 0, each row gets that
// length.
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
    Stream<T>{{key[0], key[1]}, stream[0]}.normals(start[0], draws, count);
    const V length = norm[0];
    for (V* row = draws; any(length >= 0) && row < draws + count; row += p) {
      V squares = {};
      for (int64_t i = 0; i < p; ++i) squares = multiply_add(row[i], row[i], squares);
      const V scale = length >= 0 ? length / square_root(squares) : V{} + 1;
      for (int64_t i = 0; i < p; ++i) row[i] *= scale;
    }
    result.write(draws, count);
  });
}

// The vectors of a packed array that has `length` numbers for each run.
template <class T, class Array>
Unaligned<T>* vectors(Call<T>& call, const Array& rows, int64_t length) {
  const bool whole = rows.of[kLanes<T> - 1] - rows.of[0] == (kLanes<T> - 1) * length;
  call.require(whole, "a packed array", "has the wrong lanes");
  return (Unaligned<T>*)rows.of[0];
}

// Calls body(root) for each pack of `rows`. A full block has p² entries, and a triangular one
// fewer.
template <class T, class Array, class Body>
void for_each_root(Call<T>& call, const Array& rows, int64_t groups, int64_t entries, int64_t size,
                   const Body& body) {
  Root<T> root{nullptr, groups, size, entries != size * size};
  call.require(entries == root.block_length(), "packed root", "has the wrong shape");
  call.for_each_pack([&] {
    root.entries = vectors(call, rows, groups * entries);
    if (!call.failed()) body(root);
  });
}

template <class T>
void pack(Call<T>& call) {
  const Length groups, size, entries;
  const auto& plain = call.input("root", groups, size, size);
  const auto& packed = call.output("packed root", groups, entries);
  Vector<T>* square = call.room(size * size);
  for_each_root(call, packed, groups, entries, size, [&](auto& root) { root.read(plain, square); });
}

template <class T>
void unpack(Call<T>& call) {
  const Length groups, size, entries;
  const auto& packed = call.input("packed root", groups, entries);
  const auto& plain = call.output("root", groups, size, size);
  Vector<T>* square = call.room(size * size);
  for_each_root(call, packed, groups, entries, size,
                [&](auto& root) { root.write(plain, square); });
}

// The first two arguments of the steps: the root (k, entries of a block) and θ̂ (k, p), both packed.
template <class T>
struct Posterior {
  Call<T>& call;
  Length groups{}, entries{}, size{};
  Input<T> roots = call.input("packed root", groups, entries);
  Input<T> estimates = call.input("packed estimate", groups, size);

  // Calls body(root, θ̂).
  template <class Body>
  void for_each_pack(const Body& body) const {
    for_each_root(call, roots, groups, entries, size, [&](const Root<T>& root) {
      Unaligned<T>* estimate = vectors(call, estimates, groups * size);
      if (!call.failed()) body(root, estimate);
    });
  }
};

// The arms of one round, `index`, among the actions (count, k or 1, m, p) of many.
template <class T>
struct Question {
  Call<T>& call;
  const Length &groups, &size;
  Length count{}, listed_groups{}, per_group{};
  Input<T> rounds = call.input("actions", count, listed_groups, per_group, size);
  Input<T, int32_t> index = call.template input<int32_t>("index");
  Output<T> means = call.output("means", groups, per_group);
  Vector<T>* values = call.room(groups * per_group);
  Arms<T> arms{call, groups, listed_groups, per_group, size};

  void answer(const Unaligned<T>* theta, const Root<T>& root, Vector<T>* variances) {
    arms.actions = rounds.from([&](int lane) {
      return std::clamp<int64_t>(*index.of[lane], 0, count - 1) * listed_groups * per_group * size;
    });
    arms.predict(theta, root, values, variances, 0, groups);
    means.write(values, groups * per_group);
  }
};

// Each arm's mean (k, m) under a plain θ (k, p).
template <class T>
void inner(Call<T>& call) {
  const Length groups, size;
  const auto& given = call.input("theta", groups, size);
  Question<T> question{call, groups, size};
  Vector<T>* theta = call.room(groups * size);
  call.for_each_pack([&] {
    given.read(theta, groups * size);
    question.answer(theta, {}, nullptr);
  });
}

// Each arm's mean, and its variance if there is a second result.
template <class T>
void predict(Call<T>& call) {
  const Posterior<T> held{call};
  Question<T> question{call, held.groups, held.size};
  const int64_t n = held.groups * question.per_group;
  Vector<T>* variances = call.has_more_results() ? call.room(n) : nullptr;
  const auto* result =
      variances ? &call.output("variances", held.groups, question.per_group) : nullptr;
  held.for_each_pack([&](const Root<T>& root, const Unaligned<T>* estimate) {
    question.answer(estimate, root, variances);
    if (variances) result->write(variances, n);
  });
}

// θ̂ + Rξ: (k, p).
template <class T>
void sample(Call<T>& call) {
  const Posterior<T> held{call};
  const auto& normals = call.input("normals", held.groups, held.size);
  const auto& result = call.output("sample", held.groups, held.size);
  call.require(held.entries == held.size * held.size, "packed root", "has the wrong shape");
  const int64_t dim = held.groups * held.size;
  Vector<T>*theta = call.room(dim), *xi = call.room(dim);
  held.for_each_pack([&](const Root<T>& root, const Unaligned<T>* estimate) {
    normals.read(xi, dim);
    root.sample(theta, estimate, xi);
    result.write(theta, dim);
  });
}

// The posterior, in the memory of those arguments, and the fall of log det Σ.
template <class T>
void update(Call<T>& call) {
  const Posterior<T> held{call};
  const auto& group = call.template input<int32_t>("group");
  const auto& played = call.input("action", held.size);
  const auto& reward = call.input("reward");
  const auto& noise_sd = call.input("noise_sd");
  const auto& roots = call.output("packed root", held.groups, held.entries);
  const auto& estimates = call.output("packed estimate", held.groups, held.size);
  const auto& information = call.output("information");
  Vector<T>*action = call.room(held.size), *room = call.room(Update<T>::kRoom * held.size);
  held.for_each_pack([&](const Root<T>& root, Unaligned<T>* estimate) {
    const bool same = roots.of[0] == held.roots.of[0] && estimates.of[0] == held.estimates.of[0];
    call.require(same, "the posterior", "must be updated in place");
    if (!same) return;
    played.read(action, held.size);
    Update<T> step{root, room};
    step(estimate, __builtin_convertvector(group[0], Integers<T>), action, reward[0], noise_sd[0]);
    information.set(0, step.information);
  });
}

}  // namespace jaxbandit
