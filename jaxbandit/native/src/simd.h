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

INLINED inline auto larger(auto a, auto b) { return a > b ? a : b; }
INLINED inline auto smaller(auto a, auto b) { return a < b ? a : b; }
INLINED inline auto absolute(auto a) { return larger(a, -a); }

constexpr int kRegisters = VECTOR_BYTES == 32 ? 16 : 32;
using Floats = Vector<float>;
using Doubles = Vector<double>;

#if VECTOR_BYTES == 64 && defined(__AVX512F__)
inline Floats multiply_add(Floats a, Floats b, Floats c) { return _mm512_fmadd_ps(a, b, c); }
inline Doubles multiply_add(Doubles a, Doubles b, Doubles c) { return _mm512_fmadd_pd(a, b, c); }
inline Floats square_root(Floats a) { return _mm512_sqrt_ps(a); }
inline Doubles square_root(Doubles a) { return _mm512_sqrt_pd(a); }
inline bool any(auto mask) { return _mm512_test_epi32_mask((__m512i)mask, (__m512i)mask) != 0; }
#elif VECTOR_BYTES == 32 && defined(__AVX2__)
inline Floats multiply_add(Floats a, Floats b, Floats c) { return _mm256_fmadd_ps(a, b, c); }
inline Doubles multiply_add(Doubles a, Doubles b, Doubles c) { return _mm256_fmadd_pd(a, b, c); }
inline Floats square_root(Floats a) { return _mm256_sqrt_ps(a); }
inline Doubles square_root(Doubles a) { return _mm256_sqrt_pd(a); }
inline bool any(auto mask) { return _mm256_movemask_epi8((__m256i)mask) != 0; }
#else
#if VECTOR_BYTES == 16 && defined(__aarch64__)
inline Floats multiply_add(Floats a, Floats b, Floats c) { return vfmaq_f32(c, a, b); }
inline Doubles multiply_add(Doubles a, Doubles b, Doubles c) { return vfmaq_f64(c, a, b); }
#else
INLINED inline auto multiply_add(auto a, auto b, auto c) { return a * b + c; }
#endif
INLINED inline auto square_root(auto a) {
  UNROLLED for (size_t i = 0; i < sizeof a / sizeof a[0]; ++i) a[i] = std::sqrt(a[i]);
  return a;
}
INLINED inline bool any(auto mask) {
  bool found = false;
  UNROLLED for (size_t i = 0; i < sizeof mask / sizeof mask[0]; ++i) found |= mask[i];
  return found;
}
#endif

// The lanes of a, and then of b, that have these numbers.
#if defined(__clang__)
#define SHUFFLED(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLED(a, b, ...) __builtin_shuffle(a, b, decltype(a < b){__VA_ARGS__})
#endif

template <int N>
using Count = std::integral_constant<int, N>;

// Covers [first, end) with calls body(Count<N>(), start), for N = kMost as often as that fits, and
// then for its halves.
template <int kMost>
INLINED inline void in_blocks(int64_t first, int64_t end, const auto& body) {
  for (; first + kMost <= end; first += kMost) body(Count<kMost>(), first);
  if constexpr (kMost > 1) in_blocks<kMost / 2>(first, end, body);
}

}  // namespace jaxbandit
