// Many small positive definite matrices at once, one in each lane of a vector, as one table for
// each instruction set. For matrices this small, LAPACK's calls would cost more than the
// arithmetic. Like kernels.hpp, this header must hold no inline function.
#pragma once

#include "kernels/kernels.hpp"

namespace ascpd {

constexpr Index kPackedLanes = 8;

// Up to kPackedLanes lower triangles, each packed row by row. An unknown whose pivot is lost to
// rounding is left out, and gets zeros.
struct PackedMatrices {
  const double* values;
  Index stride;
  Index count;
  Index order;
  // Aligned as a matrix is, with kPackedLanes numbers for each entry of a triangle and of three
  // rows.
  double* scratch;
};

// A diagonal entry gains `share` of itself, or of its column's floor if that is more.
struct Damping {
  double share;
  const double* floors;
};

struct PackedKernels {
  // The inverses of gain × matrix + shift, laid out as the matrices are, and the log determinants
  // of what was inverted.
  void (*invert)(const PackedMatrices&, double gain, const double* shift, double* inverses,
                 double* log_determinants);
  // Each of `rows` += its damped matrix⁻¹ (its target − its matrix × itself). Those and `targets`
  // are `width` long.
  void (*step)(const PackedMatrices&, Damping, const double* targets, double* rows, Index width);
};

extern const PackedKernels kPortablePackedKernels;
extern const PackedKernels kAvx2PackedKernels;

// Those that go with an instruction set.
const PackedKernels& packed_kernels(const InstructionSet& set);

}  // namespace ascpd
