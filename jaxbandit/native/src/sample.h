// One draw from the posterior, for each block:   θ̃ = θ̂ + Rξ
//
// Memory: the root as in root.h, and θ̂, the normals ξ and θ̃, which are all (k, p). If `index` is
// below 0, as in actions.h, θ̃ is θ̂.
#pragma once

#include "root.h"

namespace jaxbandit {

template <class T>
void sample(Call& call) {
  const RootShape<T> shape;
  const auto root = call.input<T>("root", shape.groups, shape.strips, shape.size, shape.lanes);
  const auto mean = call.input<T>("mean", shape.groups, shape.size);
  const auto normals = call.input<T>("normals", shape.groups, shape.size);
  const auto index = call.input<int32_t>("index");
  const auto drawn = call.output<T>("sample", shape.groups, shape.size);
  shape.check(call);

  const int64_t size = shape.size;
  call.for_each_run([&] {
    const int64_t strips = *index < 0 ? 0 : shape.strips;
    for (int64_t group = 0; group < shape.groups; ++group) {
      const T* own_root = root.data() + group * shape.group_stride();
      const auto part = [&](int64_t strip) INLINED {
        const int64_t column = strip * kLanes<T>;
        const T* from = normals.data() + group * size + column;
        return column + kLanes<T> <= size ? load(from) : load_first(from, size - column);
      };
      in_blocks<kRowsAtOnce<T>>(0, size, [&]<int N>(Count<N>, int64_t row) INLINED {
        const auto moved =
            row_products<N>(own_root + row * kLanes<T>, strips, shape.strip_stride(), part);
        const int64_t place = group * size + row;
        store<T, N>(drawn.data() + place, load<T, N>(mean.data() + place) + moved);
      });
    }
  });
}

}  // namespace jaxbandit
