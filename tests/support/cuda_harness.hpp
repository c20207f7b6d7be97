// What a CUDA kernel expects around it, for a plain C++ compiler. Threads run one at a time.
#define __global__
#define MATH(name)                                              \
  static float name(float a) { return __builtin_##name##f(a); } \
  static double name(double a) { return __builtin_##name(a); }
namespace device { MATH(sqrt) MATH(log) MATH(fabs) MATH(floor) }
using device::sqrt, device::log, device::fabs, device::floor;

static thread_local struct { unsigned x, y, z; } gridDim, blockDim, blockIdx, threadIdx;

struct Argument { unsigned long long bits, size, array_bytes; };
static thread_local const Argument* arguments;
static thread_local int count, failure;

template <class T> static T& checked(T* array, long long index) {
  for (int k = 0; k < count; ++k)
    if (arguments[k].bits == (unsigned long long)array && index >= 0 &&
        index * sizeof(T) < arguments[k].array_bytes)
      return array[index];
  failure = 2;
  return *array;
}
#define AT(array, index) checked(array, index)

template <class T> static T take(int& next) {
  T value;
  if (arguments[next].size != sizeof value) failure = 1;
  __builtin_memcpy(&value, &arguments[next++].bits, sizeof value);
  return value;
}

template <class... T> struct Caller {  // a braced list is evaluated from left to right
  Caller(void (*kernel)(T...), T... values) { if (!failure) kernel(values...); }
};

template <class... T> static int run(void (*kernel)(T...), const unsigned* size, bool reverse) {
  if (count != sizeof...(T)) return 1;
  gridDim = {size[0], size[1], size[2]};
  blockDim = {size[3], size[4], size[5]};
  unsigned* digits[] = {&blockIdx.x, &blockIdx.y, &blockIdx.z, &threadIdx.x, &threadIdx.y, &threadIdx.z};
  unsigned threads = 1;
  for (int d = 0; d < 6; ++d) threads *= size[d];
  failure = 0;
  for (unsigned t = 0; t < threads && !failure; ++t) {
    unsigned rest = reverse ? threads - 1 - t : t;
    for (int d = 0; d < 6; rest /= size[d++]) *digits[d] = rest % size[d];
    int next = 0;
    Caller<T...>{kernel, take<T>(next)...};
  }
  return failure;
}

#define LAUNCHER(kernel)                                                               \
  extern "C" int launch(const unsigned* size, const Argument* given, int n, int reverse) { \
    arguments = given, count = n;                                                      \
    return run(kernel, size, reverse);                                                 \
  }
