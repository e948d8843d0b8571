// The library's entry points. build.py compiles this file once for each width of vector.

#include "loop.h"
#include "steps.h"

namespace jaxbandit {
namespace {

// The version of XLA's interface in the oldest JAX that we support. XLA refuses a handler that
// claims a newer one than its own, and we use nothing newer, whichever header is compiled in.
constexpr int kInterfaceMajor = 0, kInterfaceMinor = 3;

template <class T>
using Kernel = void(Call<T>&);

template <class T>
XLA_FFI_Error* run(const XLA_FFI_CallFrame& frame, Kernel<T>* kernel) {
  Call<T> call(frame);
  kernel(call);
  if (!call.failed()) return nullptr;
  XLA_FFI_Error_Create_Args error = {XLA_FFI_Error_Create_Args_STRUCT_SIZE, nullptr, call.error(),
                                     XLA_FFI_Error_Code_INVALID_ARGUMENT};
  return frame.api->XLA_FFI_Error_Create(&error);
}

// Runs the version of a kernel that has the type of the first result.
XLA_FFI_Error* handle(XLA_FFI_CallFrame* frame, Kernel<float>* floats, Kernel<double>* doubles) {
  auto* extension = frame->extension_start;
  if (extension != nullptr && extension->type == XLA_FFI_Extension_Metadata) {
    XLA_FFI_Metadata* metadata = reinterpret_cast<XLA_FFI_Metadata_Extension*>(extension)->metadata;
    metadata->api_version = {XLA_FFI_Api_Version_STRUCT_SIZE, nullptr, kInterfaceMajor,
                             kInterfaceMinor};
    metadata->traits = 0;
    return nullptr;
  }
  const auto* first = static_cast<XLA_FFI_Buffer*>(frame->rets.size ? *frame->rets.rets : nullptr);
  const bool wide = first != nullptr && first->dtype == XLA_FFI_DataType_F64;
  return wide ? run(*frame, doubles) : run(*frame, floats);
}

}  // namespace
}  // namespace jaxbandit

#pragma GCC visibility push(default)

using ErrorOrNull = XLA_FFI_Error*;

#define EXPORT_KERNEL(name)                                                           \
  extern "C" ErrorOrNull jaxbandit_##name(XLA_FFI_CallFrame* frame) {                 \
    return jaxbandit::handle(frame, jaxbandit::name<float>, jaxbandit::name<double>); \
  }

EXPORT_KERNEL(inner)
EXPORT_KERNEL(normals)
EXPORT_KERNEL(pack)
EXPORT_KERNEL(play)
EXPORT_KERNEL(predict)
EXPORT_KERNEL(sample)
EXPORT_KERNEL(unpack)
EXPORT_KERNEL(update)

// Runs a kernel without XLA. The `buffers` are its arguments and then its results. Returns the
// text of its error, or null.
extern "C" const char* jaxbandit_call(XLA_FFI_Handler* kernel, void** buffers, int64_t arguments,
                                      int64_t results) {
  static thread_local char message[128];
  XLA_FFI_Api api = {};
  api.XLA_FFI_Error_Create = [](XLA_FFI_Error_Create_Args* error) {
    std::snprintf(message, sizeof message, "%s", error->message);
    return reinterpret_cast<XLA_FFI_Error*>(message);
  };
  XLA_FFI_CallFrame frame = {};
  frame.api = &api;
  frame.args.size = arguments;
  frame.args.args = buffers;
  frame.rets.size = results;
  frame.rets.rets = buffers + arguments;
  return reinterpret_cast<const char*>(kernel(&frame));
}

// The widest vectors that this processor has, in bytes. Ask the 16-byte build: it runs anywhere.
extern "C" int jaxbandit_widest() {
#if defined(__x86_64__)
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 16;
  return __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl") ? 64 : 32;
#else
  return 16;
#endif
}

#pragma GCC visibility pop
