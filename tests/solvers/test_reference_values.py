"""The published methods reach the errors that a separate transcription did.

Each reference comes from one seed, so the tolerances are about three deviations between seeds.
`benchmarks/paper.py --reference` runs the whole table.
"""

import pytest
from reproduction.experiments import PLAIN
from reproduction.reference_table import ROWS, rerun


@pytest.mark.parametrize(
    ("name", "method", "limit", "tolerances"),
    [
        ("pines_r10", "ASCPD", 10, [0.08, 0.03, 0.02]),
        ("pines_r100", PLAIN, 1, [0.07]),
        ("pines_r100", "AdaCPD", 1, [0.06]),
        ("synthetic_b500_30db", "ASCPD", 1, [0.02]),
    ],
)
def test_reference_errors(name, method, limit, tolerances):
    if name.startswith("pines"):
        pytest.importorskip("tensorly")
    (row,) = (row for row in ROWS if (row.experiment.name, row.method) == (name, method))
    errors = rerun(row, seed=0, limit=limit)
    for found, expected, tolerance in zip(errors, row.errors, tolerances, strict=False):
        assert found == pytest.approx(expected, rel=tolerance)
