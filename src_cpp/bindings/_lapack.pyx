# cython: language_level=3
"""Hands the core the LAPACK that SciPy ships, so that a wheel needs none of its own."""

from cpython.pycapsule cimport PyCapsule_New
from scipy.linalg cimport cython_lapack


def routines():
    """Return one capsule for each entry of the table in linalg/lapack.hpp."""
    return {
        "dsytrd": PyCapsule_New(<void*>cython_lapack.dsytrd, NULL, NULL),
        "dstebz": PyCapsule_New(<void*>cython_lapack.dstebz, NULL, NULL),
        "dgejsv": PyCapsule_New(<void*>cython_lapack.dgejsv, NULL, NULL),
        "dpotrf": PyCapsule_New(<void*>cython_lapack.dpotrf, NULL, NULL),
        "dtrtri": PyCapsule_New(<void*>cython_lapack.dtrtri, NULL, NULL),
    }
