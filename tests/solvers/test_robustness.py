"""The default against TensorLy, on a slice of the benchmark's random problems."""

import pytest
from random_problems import loses, peer_errors, problem

import ascpd
from helpers.checks import assert_valid


@pytest.mark.filterwarnings("ignore:.*degenera")
def test_random_problems_are_rarely_lost():
    pytest.importorskip("tensorly")
    problems = [item for item in map(problem, range(24)) if item.is_small]
    # TensorLy's nonnegative solvers take seconds at high ranks.
    problems = [item for item in problems if item.constraint is None or item.rank <= 6]
    lost = []
    for item in problems:
        tensor = item.tensor()
        result = ascpd.decompose(
            tensor, item.rank, constraint=item.constraint, random_state=0, n_threads=1
        )
        assert_valid(result, tensor)
        assert result.relative_error <= 1
        best = min(peer_errors(item, tensor).values())
        if loses(result.relative_error, best):
            lost.append(f"{item}: {result.relative_error:.6g} against {best:.6g}")
    assert len(lost) < 0.05 * len(problems), lost
