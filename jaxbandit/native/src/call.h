// One call of a kernel: its arrays, their checks, and the loop over a batch of runs.
//
// A kernel names the axes that one run has. Each `vmap` round it adds a leading axis to every
// array, of length 1 where the runs share the array. The runs are taken in packs, one to a lane.
#pragma once

#include "rows.h"
#include "xla/ffi/api/c_api.h"  // the C++ interface would tie us to a version of libstdc++

namespace jaxbandit {

// The length of an axis. The first array that has the axis sets it, and the others must agree.
struct Length {
  mutable int64_t value = -1;
  operator int64_t() const { return value; }
};

// An array of a call whose floating-point numbers are T. Inside `for_each_pack`, it has the rows
// of the current runs.
template <class T, class Number = T>
using Output = const Rows<Number, kLanes<T>>&;
template <class T, class Number = T>
using Input = Output<T, const Number>;

// The arguments, or the results, that a kernel has not asked for yet.
struct Buffers {
  XLA_FFI_Buffer** next;
  int64_t left;
};

template <class T>
class Call {
 public:
  Buffers arguments, results;
  const char* fault = nullptr;  // the name of the first thing that is wrong

  Call(Buffers arguments, Buffers results) : arguments(arguments), results(results) {}
  ~Call() { std::for_each(rooms_, rooms_ + room_count_, std::free); }

  // The next argument or result. The `axes` are those that it has for one run.
  template <class Number = T>
  Input<T, Number> input(const char* name, const auto&... axes) {
    return add<const Number>(name, arguments, {&axes...});
  }
  template <class Number = T>
  Output<T, Number> output(const char* name, const auto&... axes) {
    return add<Number>(name, results, {&axes...});
  }

  // Working memory, which lasts as long as the call. aligned_alloc would be slow.
  Vector<T>* room(int64_t vectors) {
    char* found = fault ? nullptr : (char*)std::malloc(vectors * VECTOR_BYTES + REGISTER_BYTES);
    require((rooms_[room_count_++] = found) != nullptr, "size for the memory");
    return reinterpret_cast<Vector<T>*>(found + -(uintptr_t)found % REGISTER_BYTES);
  }

  // Returns whether all has been well so far.
  bool require(bool holds, const char* name) { return !(fault = fault || holds ? fault : name); }

  // Calls body() for each pack, unless a check has failed. The last run fills the spare lanes.
  void for_each_pack(const auto& body) {
    if (!require(arguments.left == 0 && results.left == 0, "number of arrays")) return;
    int64_t runs = 1, index[kMostAxes] = {};
    for (int64_t axis = 0; axis < rank_; ++axis) runs *= batch_[axis];
    for (int64_t first = 0; first < runs; first += kLanes<T>) {
      for (int lane = 0; lane < kLanes<T>; ++lane) {
        int64_t axis = rank_ - 1;  // along which the next run follows, as in a counter
        const bool last = first + lane + 1 >= runs;
        for (; !last && ++index[axis] == batch_[axis]; --axis) index[axis] = 0;
        for (int i = 0, count = count_; i < count; ++i) {
          rows_[i].of[lane] = std::exchange(data_[i], data_[i] + (last ? 0 : steps_[axis][i]));
        }
      }
      body();
    }
  }

 private:
  template <class Number>
  Output<T, Number> add(const char* name, Buffers& from, std::initializer_list<const Length*> own) {
    const auto& rows = reinterpret_cast<Output<T, Number>>(rows_[count_]);
    if (!require(from.left-- > 0 && first_result_ != nullptr, "number of arrays")) return rows;
    const XLA_FFI_Buffer& buffer = **from.next++;
    const auto real = sizeof(Number) == 4 ? XLA_FFI_DataType_F32 : XLA_FFI_DataType_F64;
    const auto whole = std::is_signed_v<Number> ? XLA_FFI_DataType_S32 : XLA_FFI_DataType_U32;
    const int64_t rank = buffer.rank - static_cast<int64_t>(own.size());
    if (count_ == 0) rank_ = std::clamp<int64_t>(rank, 0, std::min(first_result_->rank, kMostAxes));
    require(buffer.dtype == (std::is_integral_v<Number> ? whole : real), name);
    if (!require(rank == rank_, name)) return rows;

    int64_t bytes = sizeof(Number), *found = buffer.dims + rank;
    for (const Length* length : own) {
      if (length->value < 0) length->value = *found;
      require(*found > 0 && *found == length->value, name);
      bytes *= *found++;
    }
    for (int64_t axis = rank - 1, end = 0; axis >= 0; bytes *= buffer.dims[axis--]) {
      const bool shared = buffer.dims[axis] == 1 && std::is_const_v<Number>;
      require(shared || buffer.dims[axis] == batch_[axis], name);
      steps_[axis][count_] = (shared ? 0 : bytes) - end;  // from the end of the later axes
      end += (buffer.dims[axis] - 1) * bytes;
    }
    data_[count_++] = static_cast<char*>(buffer.data);
    return rows;
  }

  static constexpr int64_t kMost = 24, kMostAxes = 8;  // arrays or rooms; axes of the batch
  const XLA_FFI_Buffer* first_result_ = results.left > 0 ? *results.next : nullptr;
  const int64_t* batch_ = first_result_ ? first_result_->dims : nullptr;
  int64_t count_ = 0, room_count_ = 0, rank_ = 0, steps_[kMostAxes][kMost];
  char *data_[kMost], *rooms_[kMost];
  Rows<char, kLanes<T>> rows_[kMost];
};

}  // namespace jaxbandit
