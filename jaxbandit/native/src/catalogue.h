// The means and variances of fixed arms, kept up to date as in posterior/catalogue.py. After an
// update with the gain g and the spread s = σ² + ‖z‖², each arm a has the overlap c = ⟨g, a⟩:
//
//     mean ← mean + c (reward − mean of the played arm) / s          variance ← variance − c²/s
//
// The subtraction loses digits. So `shrinkage` adds up the played arms' variances as they were when
// last computed from the root, over σ², and once it passes `limit` they are computed afresh.
//
// Memory: an arm has a lane. The table is (3, vectors, lanes): the means, the variances, and those
// as last computed. The arms are (vectors, d, lanes), and the updated root is as in root.h, with
// one block. The results are the table and the shrinkage, in the memory of those arguments.
#pragma once

#include "root.h"

namespace jaxbandit {

// ‖Rᵀa‖² for one vector of arms.
template <class T>
Vector<T> variances_afresh(const T* root, const T* arms, int64_t size) {
  Vector<T> squares = {};
  for (int64_t column = 0; column < size; ++column) {
    const T* entries = root + column / kLanes<T> * size * kLanes<T> + column % kLanes<T>;
    Vector<T> whitened = {};
    for (int64_t place = 0; place < size * kLanes<T>; place += kLanes<T>) {
      whitened = multiply_add(load(arms + place), in_all_lanes(entries[place]), whitened);
    }
    squares = multiply_add(whitened, whitened, squares);
  }
  return squares;
}

template <class T>
void catalogue(Call& call) {
  const RootShape<T> shape{{1}};
  const Length three{3}, vectors;
  const auto old_table = call.input<T>("table", three, vectors, shape.lanes);
  const auto old_shrinkage = call.input<T>("shrinkage");
  const auto arms = call.input<T>("arms", vectors, shape.size, shape.lanes);
  const auto root = call.input<T>("root", shape.groups, shape.strips, shape.size, shape.lanes);
  const auto gain = call.input<T>("gain", shape.size);
  const auto variance = call.input<T>("variance");
  const auto arm = call.input<int32_t>("arm");
  const auto reward = call.input<T>("reward");
  const auto noise_sd = call.input<T>("noise_sd");
  const auto limit = call.input<T>("limit");
  const auto table = call.output_in_place(old_table, "table", three, vectors, shape.lanes);
  const auto shrinkage = call.output_in_place(old_shrinkage, "shrinkage");
  shape.check(call);

  const int64_t size = shape.size, count = vectors * kLanes<T>;
  call.for_each_run([&] {
    T *means = table.data(), *variances = means + count, *computed = variances + count;
    const int64_t played = std::clamp<int64_t>(*arm, 0, count - 1);
    const T noise_var = *noise_sd * *noise_sd, weight = 1 / (noise_var + *variance);
    const Vector<T> shift = in_all_lanes((*reward - means[played]) * weight);
    in_blocks<8>(0, vectors, [&]<int N>(Count<N>, int64_t first) INLINED {
      Vector<T> overlaps[N] = {};
      for (int64_t row = 0; row < size; ++row) {
        const Vector<T> factor = in_all_lanes(gain.data()[row]);
        UNROLLED for (int i = 0; i < N; ++i) {
          const T* entries = arms.data() + ((first + i) * size + row) * kLanes<T>;
          overlaps[i] = multiply_add(load(entries), factor, overlaps[i]);
        }
      }
      UNROLLED for (int i = 0; i < N; ++i) {
        const int64_t place = (first + i) * kLanes<T>;
        const Vector<T> overlap = overlaps[i];
        store(means + place, multiply_add(overlap, shift, load(means + place)));
        store(variances + place, multiply_add(overlap * -weight, overlap, load(variances + place)));
      }
    });
    *shrinkage += computed[played] / noise_var;
    if (*shrinkage > *limit) {
      for (int64_t place = 0; place < count; place += kLanes<T>) {
        store(variances + place, variances_afresh(root.data(), arms.data() + place * size, size));
      }
      std::copy_n(variances, count, computed);
      *shrinkage = 1;
    }
  });
}

}  // namespace jaxbandit
