# cython: language_level=3
"""Hands the core the LAPACK that SciPy ships, so that a wheel needs none of its own."""

from cpython.pycapsule cimport PyCapsule_New
from scipy.linalg cimport cython_lapack

# The casts below check nothing. This fails to compile against a SciPy with 64-bit integers.
ctypedef void (*with_32_bit_integers)(char*, int*, double*, int*, int*) noexcept nogil
cdef with_32_bit_integers ascpd_needs_a_scipy_with_32_bit_lapack = cython_lapack.dpotrf


def routines():
    """Return one capsule for each entry of the table in linalg/lapack.hpp."""
    return {
        "dsytrd": PyCapsule_New(<void*>cython_lapack.dsytrd, NULL, NULL),
        "dstebz": PyCapsule_New(<void*>cython_lapack.dstebz, NULL, NULL),
        "dgejsv": PyCapsule_New(<void*>cython_lapack.dgejsv, NULL, NULL),
        "dpotrf": PyCapsule_New(<void*>cython_lapack.dpotrf, NULL, NULL),
        "dtrtri": PyCapsule_New(<void*>cython_lapack.dtrtri, NULL, NULL),
        "dsyev": PyCapsule_New(<void*>cython_lapack.dsyev, NULL, NULL),
    }
