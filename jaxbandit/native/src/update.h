// The Sherman–Morrison update of one block, in place, after the action a has paid a reward:
//
//     z = Rᵀa,   s = σ² + ‖z‖²,   g = Rz
//     θ̂ ← θ̂ + g (reward − ⟨θ̂, a⟩) / s
//     R ← R − g zᵀ / (s + σ√s)                                     (Potter's form)
//
// That would fill a triangular root. So its panels are updated one by one, the last first, which
// gives another root of the same Σ. Let s′ and g′ be the s and g of the panels that are done, and
// let R, z and s = s′ + ‖z‖² be those of the next. Then
//
//     R ← R − (Rz / (s + √(s s′)) + g′ / √(s s′)) zᵀ               (Carlson's form, by blocks)
//
// With all columns in one panel, s′ is σ² and g′ is 0, and this is Potter's form.
//
// Memory: the root and its `panel` as in root.h, and θ̂ (k, p). The action
// is the row `index` of actions (count, p); an index below 0 leaves all as it is. The results are
// the root and θ̂, in the memory of those arguments, ‖z‖², g (p), and z (strips, lanes).
#pragma once

#include "root.h"

namespace jaxbandit {

// The sum of action[row] · strip[row], for the rows from `first` to `end`.
template <class T>
INLINED inline Vector<T> weighted_rows(const T* strip, const T* action, int64_t first,
                                       int64_t end) {
  Vector<T> totals[4] = {};  // so that no addition waits for the one before it
  in_blocks<4>(first, end, [&]<int N>(Count<N>, int64_t row) INLINED {
    UNROLLED for (int i = 0; i < N; ++i) {
      const Vector<T> entries = load(strip + (row + i) * kLanes<T>);
      totals[i] = multiply_add(entries, in_all_lanes(action[row + i]), totals[i]);
    }
  });
  return (totals[0] + totals[1]) + (totals[2] + totals[3]);
}

// rows[i] += steps[i] · vector, for i < count.
template <class T>
INLINED inline void add_multiples(T* rows, const T* steps, int64_t count, Vector<T> vector) {
  in_blocks<4>(0, count, [&]<int N>(Count<N>, int64_t first) INLINED {
    UNROLLED for (int i = 0; i < N; ++i) {
      T* row = rows + (first + i) * kLanes<T>;
      store(row, multiply_add(in_all_lanes(steps[first + i]), vector, load(row)));
    }
  });
}

// So many rows are read, and then written while they are still in the first cache.
constexpr int64_t kRowsInCache = 32;

// One block's update, as it goes from panel to panel.
template <class T>
struct Update {
  int64_t size;
  T* root;
  T* mean;
  const T* action;
  T* gain;
  T* whitened;
  T surprise;
  T noise_sd;
  T variance = 0;            // ‖z‖² of the panels that are done
  T spread_sd = noise_sd;    // √s′
  int64_t gain_from = size;  // g′ is zero above this row, and not yet written

  // Updates `strips` strips from the strip `first` on. They are zero above that strip's column.
  template <class Strips>
  INLINED void panel(int64_t first, Strips strips) {
    const int64_t stride = size * kLanes<T>, first_row = first * kLanes<T>;
    T* corner = root + first * stride;
    T* z = whitened + first_row;
    Vector<T> squares = {};
    for (int64_t strip = 0; strip < strips; ++strip) {
      const Vector<T> part = weighted_rows(corner + strip * stride, action, first_row, size);
      store(z + strip * kLanes<T>, part);
      squares = multiply_add(part, part, squares);
    }
    variance += sum<T>(squares);
    const T spread = noise_sd * noise_sd + variance, sd = std::sqrt(spread);
    const T own = 1 / (spread + spread_sd * sd), earlier = 1 / (spread_sd * sd);
    const T shift = surprise / spread;
    const auto part = [&](int64_t strip) INLINED { return load(z + strip * kLanes<T>); };

    for (int64_t top = first_row; top < size; top += kRowsInCache) {
      const int64_t end = std::min(top + kRowsInCache, size);
      T steps[kRowsInCache];  // each row moves by its step times z
      in_blocks<kRowsAtOnce<T>>(top, end, [&]<int N>(Count<N>, int64_t row) INLINED {
        Vector<T, N> total = row_products<N>(corner + row * kLanes<T>, strips, stride, part);
        Vector<T, N> step = -own * total;
        if (row >= gain_from) {
          const Vector<T, N> before = load<T, N>(gain + row);
          step -= earlier * before;
          total += before;
        }
        store<T, N>(steps + (row - top), step);
        store<T, N>(gain + row, total);
        if (first == 0) store<T, N>(mean + row, load<T, N>(mean + row) + shift * total);
      });
      for (int64_t strip = 0; strip < strips; ++strip) {
        add_multiples(corner + strip * stride + top * kLanes<T>, steps, end - top, part(strip));
      }
    }
    spread_sd = sd;
    gain_from = first_row;
  }
};

template <class T>
void update(Call& call) {
  const RootShape<T> shape;
  const Length count;
  const auto old_root = call.input<T>("root", shape.groups, shape.strips, shape.size, shape.lanes);
  const auto old_mean = call.input<T>("mean", shape.groups, shape.size);
  const auto panel = call.input<int32_t>("panel");
  const auto actions = call.input<T>("actions", count, shape.size);
  const auto index = call.input<int32_t>("index");
  const auto group = call.input<int32_t>("group");
  const auto reward = call.input<T>("reward");
  const auto noise_sd = call.input<T>("noise_sd");
  const auto root =
      call.output_in_place(old_root, "root", shape.groups, shape.strips, shape.size, shape.lanes);
  const auto mean = call.output_in_place(old_mean, "mean", shape.groups, shape.size);
  const auto variance = call.output<T>("variance");
  const auto gain = call.output<T>("gain", shape.size);
  const auto whitened = call.output<T>("whitened", shape.strips, shape.lanes);
  shape.check(call);

  const int64_t size = shape.size, strips = shape.strips;
  call.for_each_run([&] {
    if (*index < 0) {
      *variance = 0;
      std::fill_n(gain.data(), size, 0);
      std::fill_n(whitened.data(), strips * kLanes<T>, 0);
      return;
    }
    const int64_t own = std::clamp<int64_t>(*group, 0, shape.groups - 1);
    const T* action = actions.data() + std::min<int64_t>(*index, count - 1) * size;
    T* own_mean = mean.data() + own * size;
    T predicted;
    store_dots<1>(&predicted, own_mean, 0, action, 0, size);
    Update<T> step{size,
                   root.data() + own * shape.group_stride(),
                   own_mean,
                   action,
                   gain.data(),
                   whitened.data(),
                   *reward - predicted,
                   *noise_sd};
    if (*panel == 1 || *panel == 2) {
      const int64_t paired = *panel == 1 ? 0 : strips - strips % 2;
      for (int64_t first = strips - 1; first >= paired; --first) step.panel(first, Count<1>());
      for (int64_t first = paired - 2; first >= 0; first -= 2) step.panel(first, Count<2>());
    } else {
      step.panel(0, strips);
    }
    *variance = step.variance;
  });
}

}  // namespace jaxbandit
