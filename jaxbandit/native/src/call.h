// One call of a kernel: its arrays, their checks, and the loop over a batch of runs.
//
// A kernel names the axes that one run has. Each `vmap` round it adds a leading axis to every
// array, of length 1 where the runs share the array. The runs are taken in packs, one to a lane.
//
// This uses XLA's C interface. The C++ one would tie the library to a version of libstdc++.
#pragma once

#include <cstdio>
#include <cstdlib>
#include <initializer_list>

#include "rows.h"
#include "xla/ffi/api/c_api.h"

namespace jaxbandit {

// The length of an axis. The first array that has the axis sets it, and the others must agree.
struct Length {
  mutable int64_t value = -1;
  operator int64_t() const { return value; }
};

// An argument and a result of a call whose floating-point numbers are T. Inside `for_each_pack`,
// they have the rows of the current runs.
template <class T, class Number = T>
using Input = const Rows<const Number, kLanes<T>>&;
template <class T, class Number = T>
using Output = const Rows<Number, kLanes<T>>&;

template <class T>
class Call {
 public:
  explicit Call(const XLA_FFI_CallFrame& frame) : frame_(frame) {}
  Call(const Call&) = delete;
  Call& operator=(const Call&) = delete;
  ~Call() { std::for_each(rooms_, rooms_ + room_count_, std::free); }

  // The next argument or result. The `axes` are those that it has for one run.
  template <class Number = T, class... Lengths>
  Input<T, Number> input(const char* name, const Lengths&... axes) {
    void* buffer = inputs_ < frame_.args.size ? frame_.args.args[inputs_] : nullptr;
    ++inputs_;
    return add<const Number>(name, buffer, {&axes...});
  }
  template <class Number = T, class... Lengths>
  Output<T, Number> output(const char* name, const Lengths&... axes) {
    void* buffer = outputs_ < frame_.rets.size ? frame_.rets.rets[outputs_] : nullptr;
    ++outputs_;
    return add<Number>(name, buffer, {&axes...});
  }
  bool has_more_results() const { return outputs_ < frame_.rets.size; }

  // Working memory, which lasts as long as the call.
  Vector<T>* room(int64_t vectors) {
    if (failed()) return nullptr;
    char* found = static_cast<char*>(std::malloc((vectors + 1) * VECTOR_BYTES));
    require(found != nullptr, "the call", "is out of memory");
    rooms_[room_count_++] = found;
    // Aligned here, as aligned_alloc takes as long as a small kernel does.
    return reinterpret_cast<Vector<T>*>(found + -reinterpret_cast<uintptr_t>(found) % VECTOR_BYTES);
  }

  void require(bool holds, const char* subject, const char* problem) {
    if (!holds && !failed()) std::snprintf(error_, sizeof error_, "%s %s", subject, problem);
  }
  bool failed() const { return error_[0] != 0; }
  const char* error() const { return error_; }

  // Calls body() for each pack, unless a check has failed. The last run fills the spare lanes.
  template <class Body>
  void for_each_pack(const Body& body) {
    require(inputs_ == frame_.args.size && outputs_ == frame_.rets.size, "the call",
            "has too many arrays");
    const int64_t runs = failed() ? 0 : plan_batch();
    int64_t index[kMostAxes] = {};
    for (int64_t first = 0; first < runs; first += kLanes<T>) {
      for (int lane = 0; lane < kLanes<T>; ++lane) {
        const bool last = first + lane + 1 >= runs;
        int axis = 0;
        for (; !last && ++index[axis] == lengths_[axis]; ++axis) index[axis] = 0;
        for (int i = 0; i < count_; ++i) {
          rows_[i].of[lane] = arrays_[i].data;
          arrays_[i].data += last ? 0 : arrays_[i].steps[axis];
        }
      }
      body();
    }
  }

 private:
  static constexpr int kMost = 24;     // arrays, and rooms
  static constexpr int kMostAxes = 8;  // of the batch, not counting those of length 1

  template <class Number>
  static constexpr XLA_FFI_DataType type_of() {
    if (std::is_same_v<Number, float>) return XLA_FFI_DataType_F32;
    if (std::is_same_v<Number, double>) return XLA_FFI_DataType_F64;
    return std::is_signed_v<Number> ? XLA_FFI_DataType_S32 : XLA_FFI_DataType_U32;
  }

  template <class Number>
  Output<T, Number> add(const char* name, void* given, std::initializer_list<const Length*> axes) {
    const auto* buffer = static_cast<const XLA_FFI_Buffer*>(given);
    const auto& rows = reinterpret_cast<Output<T, Number>>(rows_[count_]);
    require(buffer != nullptr, name, "is missing");
    if (failed()) return rows;
    int64_t axis = buffer->rank - static_cast<int64_t>(axes.size()), bytes = sizeof(Number);
    if (count_ == 0) batch_rank_ = axis;
    require(buffer->dtype == type_of<std::remove_const_t<Number>>(), name, "has the wrong type");
    require(axis >= 0 && axis == batch_rank_, name, "has the wrong number of axes");
    if (failed()) return rows;
    for (const Length* length : axes) {
      const int64_t found = buffer->dims[axis++];
      if (length->value < 0) length->value = found;
      require(found > 0 && found == length->value, name, "has the wrong shape");
      bytes *= found;
    }
    arrays_[count_++] = {name,  static_cast<char*>(buffer->data), buffer->dims,
                         bytes, !std::is_const_v<Number>,         0,
                         {}};
    return rows;
  }

  // Works out the steps from run to run, along the last axis first. Returns the number of runs.
  int64_t plan_batch() {
    int64_t runs = 1;
    for (int64_t axis = batch_rank_ - 1; axis >= 0; --axis) {
      const int64_t length = arrays_[count_ - 1].dims[axis];  // the last array is a result
      require(axes_ < kMostAxes, "the batch", "has too many axes");
      for (Described* array = arrays_; array < arrays_ + count_ && !failed(); ++array) {
        const bool shared = array->dims[axis] == 1 && !array->written;
        require(shared || array->dims[axis] == length, array->name, "has the wrong batch");
        // A step along this axis comes from the end of the axes after it.
        const int64_t step = shared ? 0 : array->bytes;
        array->steps[axes_] = step - array->end;
        array->end += (length - 1) * step;
        array->bytes *= array->dims[axis];
      }
      if (failed()) return 0;
      if (length > 1) lengths_[axes_++] = length;
      runs *= length;
    }
    return runs;
  }

  struct Described {
    const char* name;
    char* data;
    const int64_t* dims;
    int64_t bytes;  // of the axes that are planned so far
    bool written;
    int64_t end, steps[kMostAxes];
  };

  const XLA_FFI_CallFrame& frame_;
  int inputs_ = 0, outputs_ = 0, count_ = 0, axes_ = 0, room_count_ = 0;
  int64_t batch_rank_ = 0;
  Described arrays_[kMost];
  Rows<char, kLanes<T>> rows_[kMost];
  void* rooms_[kMost];
  int64_t lengths_[kMostAxes];
  char error_[128] = {};
};

}  // namespace jaxbandit
