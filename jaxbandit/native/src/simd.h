// Vectors that fit in one register. This is the only file with a processor's own instructions.
//
// Each lane is one ridge, or one draw, and nothing is summed across lanes. Products are fused only
// by `multiply_add` (the build has -ffp-contract=off). So equal arms get equal bits, and a lane's
// bits do not depend on its neighbours. Nor on the build, but for x86 without AVX2: it cannot fuse.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <cstring>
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

// The numbers in a vector. The build defines VECTOR_BYTES and REGISTER_BYTES as 16, 32 or 64.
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

INLINED inline auto larger(auto a, auto b) { return a > b ? a : b; }
INLINED inline auto smaller(auto a, auto b) { return a < b ? a : b; }
INLINED inline auto absolute(auto a) { return larger(a, -a); }

// On AVX-512, a few runs get vectors of half the length. A register holds two of those abreast.
constexpr int kAbreast = REGISTER_BYTES / VECTOR_BYTES, kRegisters = REGISTER_BYTES == 32 ? 16 : 32;

#if defined(__AVX512F__)
inline __m512 multiply_add(__m512 a, __m512 b, __m512 c) { return _mm512_fmadd_ps(a, b, c); }
inline __m512d multiply_add(__m512d a, __m512d b, __m512d c) { return _mm512_fmadd_pd(a, b, c); }
inline __m512 repeated(__m256 a, __m512) { return _mm512_broadcast_f32x8(a); }
inline __m512d repeated(__m256d a, __m512d) { return _mm512_broadcast_f64x4(a); }
#endif
INLINED inline auto repeated(auto a, auto) { return a; }  // twice, if the second is twice as long

#if VECTOR_BYTES == 64 && defined(__AVX512F__)
inline __m512 square_root(__m512 a) { return _mm512_sqrt_ps(a); }
inline __m512d square_root(__m512d a) { return _mm512_sqrt_pd(a); }
inline bool any(auto mask) { return _mm512_test_epi32_mask((__m512i)mask, (__m512i)mask) != 0; }
#elif VECTOR_BYTES == 32 && defined(__AVX2__)
inline __m256 multiply_add(__m256 a, __m256 b, __m256 c) { return _mm256_fmadd_ps(a, b, c); }
inline __m256d multiply_add(__m256d a, __m256d b, __m256d c) { return _mm256_fmadd_pd(a, b, c); }
inline __m256 square_root(__m256 a) { return _mm256_sqrt_ps(a); }
inline __m256d square_root(__m256d a) { return _mm256_sqrt_pd(a); }
inline bool any(auto mask) { return _mm256_movemask_epi8((__m256i)mask) != 0; }
#else
#if VECTOR_BYTES == 16 && defined(__aarch64__)
inline Vector<float> multiply_add(Vector<float> a, auto b, auto c) { return vfmaq_f32(c, a, b); }
inline Vector<double> multiply_add(Vector<double> a, auto b, auto c) { return vfmaq_f64(c, a, b); }
#endif
INLINED inline auto multiply_add(auto a, auto b, auto c) { return a * b + c; }
INLINED inline auto square_root(auto a) {
  UNROLLED for (size_t i = 0; i < sizeof a / sizeof a[0]; ++i) a[i] = std::sqrt(a[i]);
  return a;
}
INLINED inline bool any(auto mask) {
  const decltype(mask) none = {};
  return std::memcmp(&mask, &none, sizeof mask) != 0;
}
#endif

// The lanes of a, and then of b, that have these numbers.
#if defined(__clang__)
#define SHUFFLED(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLED(a, b, ...) __builtin_shuffle(a, b, decltype(a < b){__VA_ARGS__})
#endif

// Covers [first, end) by calls body<N>(start): N = kMost as often as that fits, then its halves.
template <int kMost>
INLINED inline void in_blocks(int64_t first, int64_t end, const auto& body) {
  for (; first + kMost <= end; first += kMost) body.template operator()<kMost>(first);
  if constexpr (kMost > 1) in_blocks<kMost / 2>(first, end, body);
}

}  // namespace jaxbandit
