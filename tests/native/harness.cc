// Calls the kernels as XLA would, without JAX, so that they can run under a sanitizer or emulator.
//
// A request on standard input is the length and the text of a kernel's name, the numbers of
// arguments, of results and of results in place, and each array: its type, its rank, its lengths,
// and its bytes. All numbers are int64. The answer is the length and the text of
// the error; if there is none, the results' bytes follow. Each array has exactly the memory it
// needs.

#include <cstdio>
#include <cstdlib>
#include <string>
#include <vector>

#include "kernels.cc"  // NOLINT(bugprone-suspicious-include)

namespace {

void read_bytes(void* to, size_t count) {
  if (count > 0 && std::fread(to, 1, count, stdin) != count) std::exit(0);
}

int64_t read_number() {
  int64_t number = 0;
  read_bytes(&number, sizeof number);
  return number;
}

struct Buffer {
  std::vector<int64_t> dims;
  std::vector<char> bytes;
  XLA_FFI_Buffer described = {};

  void read() {
    described.dtype = static_cast<XLA_FFI_DataType>(read_number());
    dims.resize(read_number());
    size_t size = described.dtype == XLA_FFI_DataType_F64 ? 8 : 4;
    for (int64_t& length : dims) size *= (length = read_number());
    bytes.resize(size);
    read_bytes(bytes.data(), size);
    described.data = bytes.data();
    described.rank = static_cast<int64_t>(dims.size());
    described.dims = dims.data();
  }
};

void answer(const std::string& name) {
  const int64_t arguments = read_number(), results = read_number(), in_place = read_number();
  std::vector<Buffer> buffers(arguments + results);
  std::vector<void*> pointers;
  for (int64_t i = 0; i < arguments + results; ++i) {
    buffers[i].read();
    pointers.push_back(&buffers[i].described);
  }
  for (int64_t i = 0; i < in_place; ++i) {
    buffers[arguments + i].described.data = buffers[i].described.data;
  }
  const char* error = jaxbandit::jaxbandit_call(name.data(), name.size(), pointers.data(),
                                                arguments, pointers.data() + arguments, results);
  const std::string last_error = error == nullptr ? "" : error;
  const auto length = static_cast<int64_t>(last_error.size());
  std::fwrite(&length, sizeof length, 1, stdout);
  std::fputs(last_error.c_str(), stdout);
  for (int64_t i = arguments; i < arguments + results && length == 0; ++i) {
    const size_t size = buffers[i].bytes.size();
    if (size > 0) std::fwrite(buffers[i].described.data, 1, size, stdout);
  }
  std::fflush(stdout);
}

}  // namespace

int main() {
  while (true) {
    std::string name(read_number(), ' ');
    read_bytes(name.data(), name.size());
    answer(name);
  }
}
