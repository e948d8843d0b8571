// Vectors as wide as one register. This is the only file that knows the instruction set.
//
// Each lane of a vector is one run, or one draw, and nothing is summed across lanes. Products are
// fused only where `multiply_add` says so (the build has -ffp-contract=off). So a lane's bits
// depend neither on its neighbours nor on the width of the vector, and equal arms get equal bits.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <type_traits>
#include <utility>

#if defined(__AVX2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

// Arrays of vectors stay in registers only if their loops are unrolled and their users inlined.
#define UNROLLED _Pragma("GCC unroll 32")
#define INLINED __attribute__((always_inline))

namespace jaxbandit {

template <class T, int N>
struct VectorOf {
  using Type [[gnu::vector_size(N * sizeof(T))]] = T;
  // For pointers into the caller's arrays. Clang takes a reference to one as aligned all the same.
  typedef T Unaligned __attribute__((vector_size(N * sizeof(T)), aligned(sizeof(T))));
};

// The numbers in a register. The build defines VECTOR_BYTES as 16, 32 or 64.
template <class T>
constexpr int kLanes = VECTOR_BYTES / sizeof(T);

template <class T, int N = kLanes<T>>
using Vector = typename VectorOf<T, N>::Type;

template <class T, int N = kLanes<T>>
using Unaligned = typename VectorOf<T, N>::Unaligned;

// Whole numbers as wide as T. A comparison gives them too: −1 for true, and 0 for false.
template <class T>
using Integer = std::conditional_t<sizeof(T) == 4, int32_t, int64_t>;
template <class T>
using Integers = Vector<Integer<T>>;

template <class T>
INLINED inline Vector<T> in_all_lanes(T value) {
  return value - Vector<T>{};
}

template <class V>
INLINED inline V larger(V a, V b) {
  return a > b ? a : b;
}

template <class V>
INLINED inline V smaller(V a, V b) {
  return a < b ? a : b;
}

template <class V>
INLINED inline V absolute(V a) {
  return larger(a, -a);
}

#if VECTOR_BYTES == 64 && defined(__AVX512F__)

constexpr int kRegisters = 32;
inline __m512 multiply_add(__m512 a, __m512 b, __m512 c) { return _mm512_fmadd_ps(a, b, c); }
inline __m512d multiply_add(__m512d a, __m512d b, __m512d c) { return _mm512_fmadd_pd(a, b, c); }
inline __m512 square_root(__m512 a) { return _mm512_maskz_sqrt_ps(0xFFFF, a); }
inline __m512d square_root(__m512d a) { return _mm512_maskz_sqrt_pd(0xFF, a); }
template <class Mask>
INLINED inline bool any(Mask mask) {
  return _mm512_test_epi32_mask((__m512i)mask, (__m512i)mask) != 0;
}

#elif VECTOR_BYTES == 32 && defined(__AVX2__)

constexpr int kRegisters = 16;
inline __m256 multiply_add(__m256 a, __m256 b, __m256 c) { return _mm256_fmadd_ps(a, b, c); }
inline __m256d multiply_add(__m256d a, __m256d b, __m256d c) { return _mm256_fmadd_pd(a, b, c); }
inline __m256 square_root(__m256 a) { return _mm256_sqrt_ps(a); }
inline __m256d square_root(__m256d a) { return _mm256_sqrt_pd(a); }
template <class Mask>
INLINED inline bool any(Mask mask) {
  return _mm256_movemask_epi8((__m256i)mask) != 0;
}

#else

#if VECTOR_BYTES == 16 && defined(__aarch64__)
constexpr int kRegisters = 32;
using Floats = Vector<float>;
using Doubles = Vector<double>;
inline Floats multiply_add(Floats a, Floats b, Floats c) { return vfmaq_f32(c, a, b); }
inline Doubles multiply_add(Doubles a, Doubles b, Doubles c) { return vfmaq_f64(c, a, b); }
#else
constexpr int kRegisters = 16;
template <class V>
INLINED inline V multiply_add(V a, V b, V c) {
  return a * b + c;
}
#endif

template <class V>
INLINED inline V square_root(V a) {
  UNROLLED for (size_t lane = 0; lane < sizeof a / sizeof a[0]; ++lane) {
    a[lane] = std::sqrt(a[lane]);
  }
  return a;
}

template <class Mask>
INLINED inline bool any(Mask mask) {
  bool found = false;
  UNROLLED for (size_t lane = 0; lane < sizeof mask / sizeof mask[0]; ++lane) found |= mask[lane];
  return found;
}

#endif

// The first `count` numbers, up to a whole vector. Nothing beyond them is touched.
template <class T>
INLINED inline Vector<T> load_first(const T* from, int64_t count) {
#if VECTOR_BYTES == 64 && defined(__AVX512F__)
  return (Vector<T>)_mm512_maskz_loadu_ps((1U << count * sizeof(T) / 4) - 1, from);
#else
  Vector<T> found = {};
  for (int64_t i = 0; i < count; ++i) found[i] = from[i];
  return found;
#endif
}

template <class T>
INLINED inline void store_first(T* to, Vector<T> values, int64_t count) {
#if VECTOR_BYTES == 64 && defined(__AVX512F__)
  _mm512_mask_storeu_ps(to, (1U << count * sizeof(T) / 4) - 1, (__m512)values);
#else
  for (int64_t i = 0; i < count; ++i) to[i] = values[i];
#endif
}

// The lanes of a, and then of b, that have these numbers.
template <class T, int... kPlace>
INLINED inline Vector<T> shuffled(Vector<T> a, Vector<T> b) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, kPlace...);
#else
  return __builtin_shuffle(a, b, Integers<T>{kPlace...});
#endif
}

// Transposes a square of vectors. Each step swaps the blocks of kSize that lie off the diagonal.
template <class T, int kSize = 1, int... kLane>
INLINED inline void transpose(Vector<T>* rows, std::integer_sequence<int, kLane...> lanes) {
  constexpr int kInB = kLanes<T>;
  UNROLLED for (int i = 0; i < kLanes<T>; ++i) {
    if (i & kSize) continue;
    const Vector<T> a = rows[i], b = rows[i + kSize];
    rows[i] = shuffled<T, (kLane & kSize ? kInB + kLane - kSize : kLane)...>(a, b);
    rows[i + kSize] = shuffled<T, (kLane & kSize ? kInB + kLane : kLane + kSize)...>(a, b);
  }
  if constexpr (2 * kSize < kLanes<T>) transpose<T, 2 * kSize>(rows, lanes);
}

template <int N>
using Count = std::integral_constant<int, N>;

// Covers [first, end) with calls body(Count<N>(), start), for N = kMost as often as that fits, and
// then for its halves.
template <int kMost, class Body>
INLINED inline void in_blocks(int64_t first, int64_t end, const Body& body) {
  for (; first + kMost <= end; first += kMost) body(Count<kMost>(), first);
  if constexpr (kMost > 1) {
    if (first < end) in_blocks<kMost / 2>(first, end, body);
  }
}

}  // namespace jaxbandit
