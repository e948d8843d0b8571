// The kernels that JAX calls: the draws, and the steps of a round for a rule that is written in
// JAX.
//
// A *packed* root is (k, entries of a block), as in root.h, but with the runs of a pack in the
// lanes of its vectors. Its batch must end with the axes (packs, lanes). Only these kernels can
// read it.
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

template <class T>
struct Packed {
  Length groups, entries;
  Input<T> rows;

  explicit Packed(Call<T>& call) : rows(call.input("packed root", groups, entries)) {}

  // Only a full block has p² entries. With p = 1, the two kinds are one.
  static Root<T> root_at(const T* first, int64_t groups, int64_t entries, int64_t size) {
    return {(typename Root<T>::Entry*)first, groups, size, entries != size * size};
  }
  Root<T> root(int64_t size) const { return root_at(rows.of[0], groups, entries, size); }

  // The memory of a pack is that of its runs' rows, so they must follow each other.
  template <class Array>
  static bool is_whole(Call<T>& call, const Array& rows, int64_t length) {
    call.require(rows.of[kLanes<T> - 1] - rows.of[0] == (kLanes<T> - 1) * length, "packed root",
                 "has the wrong lanes");
    return !call.failed();
  }
  template <class Body>
  void for_each_pack(Call<T>& call, int64_t size, const Body& body) const {
    call.require(entries == root(size).block_length(), "packed root", "has the wrong shape");
    call.for_each_pack([&] {
      if (is_whole(call, rows, groups * entries)) body(root(size));
    });
  }
};

template <class T>
void pack(Call<T>& call) {
  const Length groups, size, entries;
  const auto& plain = call.input("root", groups, size, size);
  const auto& packed = call.output("packed root", groups, entries);
  const auto root = [&] { return Packed<T>::root_at(packed.of[0], groups, entries, size); };
  call.require(entries == root().block_length(), "packed root", "has the wrong shape");
  Vector<T>* square = call.room(size * size);
  call.for_each_pack([&] {
    if (Packed<T>::is_whole(call, packed, groups * entries)) root().read(plain, square);
  });
}

template <class T>
void unpack(Call<T>& call) {
  const Packed<T> packed(call);
  const Length size;
  const auto& plain = call.output("root", packed.groups, size, size);
  Vector<T>* square = call.room(size * size);
  packed.for_each_pack(call, size, [&](const Root<T>& root) { root.write(plain, square); });
}

// The arms of one round, `index`, among the actions (count, k or 1, m, p) of many; and θ (k, p).
template <class T>
struct Question {
  Length count, listed_groups, per_group, size;
  const Length& groups;
  Input<T> rounds;
  Input<T, int32_t> index;
  Input<T> given;
  Output<T> means;
  Vector<T>*theta, *values;
  Arms<T> arms;

  Question(Call<T>& call, const Length& groups)
      : groups(groups),
        rounds(call.input("actions", count, listed_groups, per_group, size)),
        index(call.template input<int32_t>("index")),
        given(call.input("theta", groups, size)),
        means(call.output("means", groups, per_group)),
        theta(call.room(groups * size)),
        values(call.room(groups * per_group)),
        arms{listed_groups, per_group, size, call.room(Arms<T>::kAtOnce * size)} {
    call.require(listed_groups == 1 || listed_groups == groups, "actions", "has the wrong groups");
  }

  void answer(const Root<T>& root, Vector<T>* variances) {
    arms.actions = rounds.from([&](int lane) {
      return std::clamp<int64_t>(*index.of[lane], 0, count - 1) * listed_groups * per_group * size;
    });
    given.read(theta, groups * size);
    arms.predict(theta, root, values, variances, 0, groups);
    means.write(values, groups * per_group);
  }
};

// Each arm's mean (k, m).
template <class T>
void inner(Call<T>& call) {
  const Length groups;
  Question<T> question(call, groups);
  call.for_each_pack([&] { question.answer({}, nullptr); });
}

// Each arm's mean and its variance.
template <class T>
void predict(Call<T>& call) {
  const Packed<T> packed(call);
  Question<T> question(call, packed.groups);
  const auto& result = call.output("variances", packed.groups, question.per_group);
  Vector<T>* variances = call.room(packed.groups * question.per_group);
  packed.for_each_pack(call, question.size, [&](const Root<T>& root) {
    question.answer(root, variances);
    result.write(variances, packed.groups * question.per_group);
  });
}

// θ̂ + Rξ: (k, p).
template <class T>
void sample(Call<T>& call) {
  const Packed<T> packed(call);
  const Length size;
  const auto& estimate = call.input("estimate", packed.groups, size);
  const auto& normals = call.input("normals", packed.groups, size);
  const auto& result = call.output("sample", packed.groups, size);
  call.require(packed.entries == size * size, "packed root", "has the wrong shape");
  const int64_t dim = packed.groups * size;
  Vector<T>*theta = call.room(dim), *xi = call.room(dim);
  packed.for_each_pack(call, size, [&](const Root<T>& root) {
    estimate.read(theta, dim);
    normals.read(xi, dim);
    root.sample(theta, theta, xi);
    result.write(theta, dim);
  });
}

// The packed root, in the memory of that argument; θ̂; and the fall of log det Σ.
template <class T>
void update(Call<T>& call) {
  const Packed<T> packed(call);
  const Length size;
  const auto& estimate = call.input("estimate", packed.groups, size);
  const auto& group = call.template input<int32_t>("group");
  const auto& played = call.input("action", size);
  const auto& reward = call.input("reward");
  const auto& noise_sd = call.input("noise_sd");
  const auto& same = call.output("packed root", packed.groups, packed.entries);
  const auto& result = call.output("estimate", packed.groups, size);
  const auto& information = call.output("information");
  const int64_t dim = packed.groups * size;
  Vector<T>*theta = call.room(dim), *action = call.room(size);
  Vector<T>* room = call.room(Update<T>::kRoom * size);
  packed.for_each_pack(call, size, [&](const Root<T>& root) {
    call.require(same.of[0] == packed.rows.of[0], "packed root", "must be updated in place");
    if (call.failed()) return;
    estimate.read(theta, dim);
    played.read(action, size);
    Update<T> step{root, room};
    step(theta, __builtin_convertvector(group[0], Integers<T>), action, reward[0], noise_sd[0]);
    result.write(theta, dim);
    information.set(0, step.information);
  });
}

}  // namespace jaxbandit
