// The LAPACK routines that the core calls. The host fills the table once, before any fit.
#pragma once

namespace ascpd {

// Fortran calling convention with 32-bit sizes.
struct Lapack {
  void (*dsytrd)(char* uplo, int* n, double* a, int* lda, double* d, double* e, double* tau,
                 double* work, int* lwork, int* info);
  void (*dstebz)(char* range, char* order, int* n, double* vl, double* vu, int* il, int* iu,
                 double* abstol, double* d, double* e, int* m, int* nsplit, double* w, int* iblock,
                 int* isplit, double* work, int* iwork, int* info);
  void (*dgejsv)(char* joba, char* jobu, char* jobv, char* jobr, char* jobt, char* jobp, int* m,
                 int* n, double* a, int* lda, double* sva, double* u, int* ldu, double* v, int* ldv,
                 double* work, int* lwork, int* iwork, int* info);
  void (*dpotrf)(char* uplo, int* n, double* a, int* lda, int* info);
  void (*dtrtri)(char* uplo, char* diag, int* n, double* a, int* lda, int* info);
  void (*dsyev)(char* jobz, char* uplo, int* n, double* a, int* lda, double* w, double* work,
                int* lwork, int* info);
};

inline Lapack& lapack() {
  static Lapack table{};
  return table;
}

}  // namespace ascpd
