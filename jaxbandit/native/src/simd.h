// Vectors as wide as one register. This is the only file that knows the instruction set.
//
// Products are fused only where `multiply_add` says so (the build has -ffp-contract=off). Equal
// arms then get equal bits wherever they stand in a block, so they still tie.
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
  typedef T Unaligned __attribute__((vector_size(N * sizeof(T)), aligned(sizeof(T))));
};

// The numbers in a register. The build defines VECTOR_BYTES as 16, 32 or 64.
template <class T>
constexpr int kLanes = VECTOR_BYTES / sizeof(T);

template <class T, int N = kLanes<T>>
using Vector = typename VectorOf<T, N>::Type;

// The integer that is as wide as T.
template <class T>
using IntegerLike = std::conditional_t<sizeof(T) == 4, int32_t, int64_t>;

template <class T, int N = kLanes<T>>
INLINED inline Vector<T, N> load(const T* from) {
  return *reinterpret_cast<const typename VectorOf<T, N>::Unaligned*>(from);
}

template <class T, int N = kLanes<T>>
INLINED inline void store(T* to, Vector<T, N> vector) {
  *reinterpret_cast<typename VectorOf<T, N>::Unaligned*>(to) = vector;
}

template <class T>
INLINED inline Vector<T> in_all_lanes(T value) {
  return value - Vector<T>{};
}

template <class V>
INLINED inline V larger(V a, V b) {
  return a > b ? a : b;
}

// {0, 1, 2, ...}
template <class Integer>
INLINED inline Vector<Integer> lane_numbers() {
  Vector<Integer> numbers = {};
  UNROLLED for (int lane = 0; lane < kLanes<Integer>; ++lane) numbers[lane] = lane;
  return numbers;
}

#if VECTOR_BYTES == 64 && defined(__AVX512F__)

using Floats = Vector<float>;
using Doubles = Vector<double>;
inline Floats multiply_add(Floats a, Floats b, Floats c) { return _mm512_fmadd_ps(a, b, c); }
inline Doubles multiply_add(Doubles a, Doubles b, Doubles c) { return _mm512_fmadd_pd(a, b, c); }
inline Floats square_root(Floats a) { return _mm512_maskz_sqrt_ps(0xFFFF, a); }
inline Doubles square_root(Doubles a) { return _mm512_maskz_sqrt_pd(0xFF, a); }
inline Floats load_first(const float* from, int count) {
  return _mm512_maskz_loadu_ps((1U << count) - 1, from);
}
inline Doubles load_first(const double* from, int count) {
  return _mm512_maskz_loadu_pd((1U << count) - 1, from);
}

#elif VECTOR_BYTES == 32 && defined(__AVX2__)

using Floats = Vector<float>;
using Doubles = Vector<double>;
inline Floats multiply_add(Floats a, Floats b, Floats c) { return _mm256_fmadd_ps(a, b, c); }
inline Doubles multiply_add(Doubles a, Doubles b, Doubles c) { return _mm256_fmadd_pd(a, b, c); }
inline Floats square_root(Floats a) { return _mm256_sqrt_ps(a); }
inline Doubles square_root(Doubles a) { return _mm256_sqrt_pd(a); }
inline Floats load_first(const float* from, int count) {
  return _mm256_maskload_ps(from, (__m256i)(lane_numbers<int32_t>() < count));
}
inline Doubles load_first(const double* from, int count) {
  return _mm256_maskload_pd(from, (__m256i)(lane_numbers<int64_t>() < count));
}

#else

#if VECTOR_BYTES == 16 && defined(__aarch64__)
using Floats = Vector<float>;
using Doubles = Vector<double>;
inline Floats multiply_add(Floats a, Floats b, Floats c) { return vfmaq_f32(c, a, b); }
inline Doubles multiply_add(Doubles a, Doubles b, Doubles c) { return vfmaq_f64(c, a, b); }
#else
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

// The first `count` lanes, from 0 to all, and zeros after them. Nothing beyond them is read.
template <class T>
INLINED inline Vector<T> load_first(const T* from, int count) {
  Vector<T> vector = {};
  UNROLLED for (int lane = 0; lane < kLanes<T>; ++lane) {
    if (lane < count) vector[lane] = from[lane];
  }
  return vector;
}

#endif

using Words = Vector<uint32_t>;

// Each word, rotated to the left by a constant.
INLINED inline Words rotated(Words words, int by) {
#if VECTOR_BYTES == 32 && defined(__AVX2__)
  if (by % 8 == 0) {  // AVX2 cannot rotate, but it can move whole bytes in one step
    const Words bytes = (lane_numbers<uint32_t>() % 4) * 0x04040404U + 0x03020100U;
    return (Words)_mm256_shuffle_epi8((__m256i)words, (__m256i)(bytes << by | bytes >> (32 - by)));
  }
#endif
  return words << by | words >> (32 - by);
}

// One level of `sums`. A lane whose number has the bit kBit adds two lanes of b; any other, of a.
template <class T, int kBit, int... kLane>
INLINED inline Vector<T> add_neighbours(Vector<T> a, Vector<T> b,
                                        std::integer_sequence<int, kLane...> /*lanes*/) {
  constexpr int kInB = kLanes<T> / kBit;  // times the bit, where b's lanes start
#if defined(__clang__)
  return __builtin_shufflevector(a, b, (kLane + (kLane & kBit) * kInB)...) +
         __builtin_shufflevector(a, b, ((kLane ^ kBit) + (kLane & kBit) * kInB)...);
#else
  using Places = Vector<IntegerLike<T>>;
  return __builtin_shuffle(a, b, Places{(kLane + (kLane & kBit) * kInB)...}) +
         __builtin_shuffle(a, b, Places{((kLane ^ kBit) + (kLane & kBit) * kInB)...});
#endif
}

// Lane i is the sum of vectors[i], for i < N ≤ kLanes. Each is added up in the same order.
template <class T, int N, int kBit = 1>
INLINED inline Vector<T> sums(const Vector<T>* vectors) {
  if constexpr (kBit == kLanes<T>) {
    return vectors[0];
  } else {
    Vector<T> halves[(N + 1) / 2];
    UNROLLED for (int i = 0; i < N; i += 2) {
      halves[i / 2] = add_neighbours<T, kBit>(vectors[i], vectors[std::min(i + 1, N - 1)],
                                              std::make_integer_sequence<int, kLanes<T>>());
    }
    return sums<T, (N + 1) / 2, 2 * kBit>(halves);
  }
}

template <class T>
INLINED inline T sum(Vector<T> vector) {
  return sums<T, 1>(&vector)[0];
}

// to[i] = the sum of vectors[i], for i < N.
template <int N, class T>
INLINED inline void store_sums(T* to, const Vector<T>* vectors) {
  constexpr int kNow = std::min(N, kLanes<T>);
  const Vector<T> found = sums<T, kNow>(vectors);
  std::memcpy(to, &found, kNow * sizeof(T));
  if constexpr (N > kNow) store_sums<N - kNow>(to + kNow, vectors + kNow);
}

// to[i] = ⟨left + i · left_step, right + i · right_step⟩ over `size` numbers, for i < N.
template <int N, class T>
INLINED inline void store_dots(T* to, const T* left, int64_t left_step, const T* right,
                               int64_t right_step, int64_t size) {
  Vector<T> products[N] = {};
  const auto add = [&](int64_t column, const auto& read_left, const auto& read_right) INLINED {
    UNROLLED for (int i = 0; i < N; ++i) {
      products[i] = multiply_add(read_left(left + i * left_step + column),
                                 read_right(right + i * right_step + column), products[i]);
    }
  };
  const auto whole = [](const T* from) INLINED { return load(from); };
  const auto rest = static_cast<IntegerLike<T>>(size % kLanes<T>);
  for (int64_t column = 0; column < size - rest; column += kLanes<T>) add(column, whole, whole);
  if (size < kLanes<T>) {
    const auto part = [&](const T* from) INLINED { return load_first(from, rest); };
    add(0, part, part);
  } else if (rest > 0) {  // the last vector overlaps the one before, which is quicker
    const auto is_new = lane_numbers<IntegerLike<T>>() >= kLanes<T> - rest;
    const auto end = [&](const T* from) INLINED { return is_new ? load(from) : Vector<T>{}; };
    add(size - kLanes<T>, end, whole);
  }
  store_sums<N>(to, products);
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
