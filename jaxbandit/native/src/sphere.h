// Points that are uniform on a sphere:   points[i] = ξ[i] · norm / ‖ξ[i]‖
//
// Memory: the key and the stream as in normals.h, the norm, and the points (count, p), which the
// normals ξ fill in order.
#pragma once

#include "normals.h"

namespace jaxbandit {

template <class T>
INLINED inline void scale(T* point, int64_t size, T factor) {
  in_blocks<kLanes<T>>(0, size, [&]<int N>(Count<N>, int64_t i) INLINED {
    store<T, N>(point + i, load<T, N>(point + i) * factor);
  });
}

template <class T>
void sphere(Call& call) {
  const Length two{2}, count, size;
  const auto key = call.input<uint32_t>("key", two);
  const auto stream = call.input<uint32_t>("stream");
  const auto norm = call.input<T>("norm");
  const auto points = call.output<T>("points", count, size);

  call.for_each_run([&] {
    fill_with_normals(key.data(), *stream, points.data(), count * size);
    in_blocks<kLanes<T>>(0, count, [&]<int N>(Count<N>, int64_t first) INLINED {
      T* point = points.data() + first * size;
      T squares[kLanes<T>];
      store(squares, in_all_lanes<T>(1));
      store_dots<N>(squares, point, size, point, size, size);
      const Vector<T> scales = *norm / square_root(load(squares));
      for (int i = 0; i < N; ++i, point += size) scale(point, size, scales[i]);
    });
  });
}

}  // namespace jaxbandit
