// Flushes subnormal results to zero while an object lives.
#pragma once

namespace ascpd {

// Most entries of sparse factors are tiny. Their products would be subnormal, which takes x86 a
// hundred cycles each. It is always inlined, since files compiled with AVX flags use it too.
class WithoutSubnormals {
#ifdef __SSE2__
 public:
  __attribute__((always_inline)) WithoutSubnormals() : saved_(__builtin_ia32_stmxcsr()) {
    __builtin_ia32_ldmxcsr(saved_ | kFlushToZero);
  }
  __attribute__((always_inline)) ~WithoutSubnormals() { __builtin_ia32_ldmxcsr(saved_); }

 private:
  static constexpr unsigned kFlushToZero = 0x8000;
  unsigned saved_;
#endif
};

}  // namespace ascpd
