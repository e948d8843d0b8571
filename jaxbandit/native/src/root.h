// How the root R of Σ = RRᵀ is laid out.
//
// Memory: (k, strips, p, lanes). Each of the k blocks of R is p × p. Its columns are cut into
// strips one vector wide, and the last strip is padded with zeros. A strip's rows are contiguous.
//
// A root is *triangular* if its strips come in panels, of 1 or 2, and each panel is zero above the
// row that has the number of its first column. Those zeros are never read, which saves up to half
// the work. The argument `panel` is the strips in a panel, or 0 for a full root.
#pragma once

#include "call.h"
#include "simd.h"

namespace jaxbandit {

template <class T>
struct RootShape {
  Length groups{}, strips{}, size{}, lanes{kLanes<T>};

  void check(Call& call) const {
    call.require(strips == (size + kLanes<T> - 1) / kLanes<T>, "root", "has the wrong strips");
  }
  int64_t strip_stride() const { return size * kLanes<T>; }
  int64_t group_stride() const { return strips * strip_stride(); }
};

// The rows that `row_products` takes together: their sums must fit in one vector.
template <class T>
constexpr int kRowsAtOnce = std::min(8, kLanes<T>);

// Lane i is row i's product with a vector, for N rows and `strips` strips from `corner` on.
// part(s) is the vector's part for strip s of those.
template <int N, class T, class Part>
INLINED inline Vector<T, N> row_products(const T* corner, int64_t strips, int64_t strip_stride,
                                         const Part& part) {
  Vector<T> products[N] = {};
  for (int64_t strip = 0; strip < strips; ++strip, corner += strip_stride) {
    const Vector<T> factor = part(strip);
    UNROLLED for (int row = 0; row < N; ++row) {
      products[row] = multiply_add(load(corner + row * kLanes<T>), factor, products[row]);
    }
  }
  const Vector<T> found = sums<T, N>(products);
  return load<T, N>(reinterpret_cast<const T*>(&found));
}

}  // namespace jaxbandit
