// The library's entry points. build.py compiles this file once for each of its BUILDS.

#include <cstdio>
#include <string_view>

#include "loop.h"
#include "steps.h"

#define EXPORTED extern "C" __attribute__((visibility("default")))

namespace jaxbandit {

template <class T>
const char* run(std::string_view kernel, Call<T> call) {
  static thread_local char error[64];
  if (kernel == "play") Loop<T>{call}.play();
  if (kernel == "normals") normals(call);
  if (kernel == "pack" || kernel == "unpack") pack(call, kernel == "unpack");
  if (kernel == "predict") predict(call);
  if (kernel == "update") update(call);
  if (call.require(call.results.left == 0, "name")) return nullptr;
  std::snprintf(error, sizeof error, "a kernel was given the wrong %s", call.fault);
  return error;
}

// Runs a kernel, in the precision of its first result. Returns the text of its error, or null.
EXPORTED const char* jaxbandit_call(const char* name, size_t letters, void** arguments,
                                    int64_t argument_count, void** results, int64_t count) {
  const Buffers in{(XLA_FFI_Buffer**)arguments, argument_count};
  const Buffers out{(XLA_FFI_Buffer**)results, count};
  const bool wide = count > 0 && out.next[0]->dtype == XLA_FFI_DataType_F64;
  return wide ? run<double>({name, letters}, {in, out}) : run<float>({name, letters}, {in, out});
}

// The same for XLA, which has the kernel's name as the call's one attribute.
EXPORTED XLA_FFI_Error* jaxbandit_handle(XLA_FFI_CallFrame* frame) {
  auto* extension = frame->extension_start;
  if (extension != nullptr && extension->type == XLA_FFI_Extension_Metadata) {
    // 0.3 is the version in the oldest JAX that we support, which would refuse a newer one.
    XLA_FFI_Metadata* metadata = reinterpret_cast<XLA_FFI_Metadata_Extension*>(extension)->metadata;
    metadata->api_version = {XLA_FFI_Api_Version_STRUCT_SIZE, nullptr, 0, 3};
    metadata->traits = 0;
    return nullptr;
  }
  const auto* name = static_cast<XLA_FFI_ByteSpan*>(frame->attrs.attrs[0]);
  const char* text = jaxbandit_call(name->ptr, name->len, frame->args.args, frame->args.size,
                                    frame->rets.rets, frame->rets.size);
  XLA_FFI_Error_Create_Args error = {XLA_FFI_Error_Create_Args_STRUCT_SIZE, nullptr, text,
                                     XLA_FFI_Error_Code_INVALID_ARGUMENT};
  return text == nullptr ? nullptr : frame->api->XLA_FFI_Error_Create(&error);
}

// The widest vectors that this processor has, in bytes. Ask the 16-byte build: it runs anywhere.
EXPORTED int jaxbandit_widest() {
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl")) return 64;
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 32;
#endif
  return 16;
}

}  // namespace jaxbandit
