"""TensorLy's CP, PARAFAC2 and coupled functions, on this library's solver.

Replace ``from tensorly.decomposition import parafac`` by ``from ascpd.compat import parafac``.
Arguments and return values are those of TensorLy 0.10. An argument that cannot be honoured raises
ValueError. The following only steer TensorLy's own algorithms, and have no effect: `svd`,
`svd_mask_repeats`, CP's `linesearch`, `orthogonalise`, `exact`, `n_iter_max_inner`, `tol_inner`,
`n_iter_parafac`, `n_samples`, `sampling`, `n_samples_fit` and `max_stagnation`.
"""

from ascpd.compat._classes import CP, CP_NN, CP_NN_HALS, ConstrainedCP, RandomizedCP
from ascpd.compat._coupled import coupled_matrix_tensor_3d_factorization
from ascpd.compat._functions import (
    constrained_parafac,
    non_negative_parafac,
    non_negative_parafac_hals,
    parafac,
    randomised_parafac,
)
from ascpd.compat._parafac2 import parafac2

__all__ = [
    "CP",
    "CP_NN",
    "CP_NN_HALS",
    "ConstrainedCP",
    "RandomizedCP",
    "constrained_parafac",
    "coupled_matrix_tensor_3d_factorization",
    "non_negative_parafac",
    "non_negative_parafac_hals",
    "parafac",
    "parafac2",
    "randomised_parafac",
]
