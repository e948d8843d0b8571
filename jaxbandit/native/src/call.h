// One call of a kernel by XLA: its arrays, their checks, and the loop over a batch of runs.
//
// A kernel is written for one run. Each `vmap` round it adds a leading axis to every array, of
// length 1 where the runs share the array. A run is computed alone, so its batch cannot change it.
//
// This uses XLA's C interface. The C++ one would tie the library to a version of libstdc++.
#pragma once

#include <cstdint>
#include <cstdio>
#include <initializer_list>
#include <type_traits>

#include "simd.h"
#include "xla/ffi/api/c_api.h"

namespace jaxbandit {

// The length of an axis. The first array that has the axis sets it, and the others must agree.
struct Length {
  mutable int64_t value = -1;
  operator int64_t() const { return value; }
};

// An array of the current run, in row-major order.
template <class T>
struct Array {
  char* const* place;
  T* data() const { return reinterpret_cast<T*>(*place); }
  T& operator*() const { return *data(); }
};

class Call {
 public:
  explicit Call(const XLA_FFI_CallFrame& frame) : frame_(frame) {}

  // The next argument or result, with the axes that it has for one run.
  template <class T, class... Lengths>
  Array<const T> input(const char* name, const Lengths&... axes) {
    void* buffer = inputs_ < frame_.args.size ? frame_.args.args[inputs_] : nullptr;
    ++inputs_;
    return {add(name, buffer, type_of<T>(), sizeof(T), {&axes...}, false)};
  }
  template <class T, class... Lengths>
  Array<T> output(const char* name, const Lengths&... axes) {
    void* buffer = outputs_ < frame_.rets.size ? frame_.rets.rets[outputs_] : nullptr;
    ++outputs_;
    return {add(name, buffer, type_of<T>(), sizeof(T), {&axes...}, true)};
  }

  // The next result, which the caller has put in the memory of the argument `same`.
  template <class T, class... Lengths>
  Array<T> output_in_place(Array<const T> same, const char* name, const Lengths&... axes) {
    const Array<T> result = output<T>(name, axes...);
    require(failed() || result.data() == same.data(), name, "must be updated in place");
    return result;
  }

  void require(bool holds, const char* subject, const char* problem) {
    if (!holds && !failed()) std::snprintf(error_, sizeof error_, "%s %s", subject, problem);
  }
  bool failed() const { return error_[0] != 0; }
  const char* error() const { return error_; }

  // Calls body() with the arrays at each run in turn, unless a check has failed.
  template <class Body>
  void for_each_run(const Body& body) {
    require(inputs_ == frame_.args.size && outputs_ == frame_.rets.size, "the call",
            "has too many arrays");
    if (failed() || !plan_batch()) return;
    do {
      body();
    } while (next_run());
  }

 private:
  static constexpr int kMostArrays = 16;
  static constexpr int kMostAxes = 8;  // of the batch, not counting those of length 1

  template <class T>
  static constexpr XLA_FFI_DataType type_of() {
    if (std::is_same_v<T, float>) return XLA_FFI_DataType_F32;
    if (std::is_same_v<T, double>) return XLA_FFI_DataType_F64;
    return std::is_signed_v<T> ? XLA_FFI_DataType_S32 : XLA_FFI_DataType_U32;
  }

  char* const* add(const char* name, void* given, XLA_FFI_DataType type, int64_t bytes,
                   std::initializer_list<const Length*> axes, bool written) {
    const auto* buffer = static_cast<const XLA_FFI_Buffer*>(given);
    require(buffer != nullptr, name, "is missing");
    require(count_ < kMostArrays, name, "is one array too many");
    if (failed()) return places_;
    int64_t axis = buffer->rank - static_cast<int64_t>(axes.size());
    if (count_ == 0) batch_rank_ = axis;
    require(buffer->dtype == type, name, "has the wrong type");
    require(axis >= 0 && axis == batch_rank_, name, "has the wrong number of axes");
    if (failed()) return places_;
    for (const Length* length : axes) {
      const int64_t found = buffer->dims[axis++];
      if (length->value < 0) length->value = found;
      require(found > 0 && found == length->value, name, "has the wrong shape");
      bytes *= found;
    }
    arrays_[count_] = {name, buffer->dims, bytes, written};
    places_[count_] = static_cast<char*>(buffer->data);
    return &places_[count_++];
  }

  // Works out the steps from run to run, along the last axis first. False if there is no run.
  bool plan_batch() {
    int64_t rewind[kMostArrays] = {};  // from the end of the later axes back to their start
    for (int64_t axis = batch_rank_ - 1; axis >= 0; --axis) {
      const int64_t length = arrays_[count_ - 1].dims[axis];  // the last array is a result
      require(length == 1 || axes_ < kMostAxes, "the batch", "has too many axes");
      for (int i = 0; i < count_ && !failed(); ++i) {
        Described& array = arrays_[i];
        const bool shared = array.dims[axis] == 1 && !array.written;
        require(shared || array.dims[axis] == length, array.name, "has the wrong batch");
        if (length == 1) continue;
        const int64_t stride = shared ? 0 : array.bytes;
        steps_[axes_][i] = stride - rewind[i];
        rewind[i] += stride * (length - 1);
        array.bytes *= array.dims[axis];
      }
      if (failed() || length == 0) return false;
      if (length == 1) continue;
      std::fill(steps_[axes_] + count_, steps_[axes_] + kMostArrays, 0);
      lengths_[axes_++] = length;
    }
    return true;
  }

  bool next_run() {
    for (int axis = 0; axis < axes_; ++axis) {
      if (++indices_[axis] < lengths_[axis]) {
        UNROLLED for (int i = 0; i < kMostArrays; ++i) places_[i] += steps_[axis][i];
        return true;
      }
      indices_[axis] = 0;
    }
    return false;
  }

  struct Described {
    const char* name;
    const int64_t* dims;
    int64_t bytes;  // of the axes that are planned so far
    bool written;
  };

  const XLA_FFI_CallFrame& frame_;
  int inputs_ = 0, outputs_ = 0, count_ = 0, axes_ = 0;
  int64_t batch_rank_ = 0;
  Described arrays_[kMostArrays];
  char* places_[kMostArrays] = {};
  int64_t steps_[kMostAxes][kMostArrays];
  int64_t lengths_[kMostAxes];
  int64_t indices_[kMostAxes] = {};
  char error_[128] = {};
};

}  // namespace jaxbandit
