"""Starts that run side by side."""

import threading

import numpy as np
import pytest

import ascpd
from ascpd._fit import start
from helpers.checks import assert_same_fit, assert_valid
from helpers.tensors import low_rank

TENSOR = np.abs(low_rank((25, 22, 20), 6))
OPTIONS = {"n_starts": 7, "random_state": 0, "n_threads": 3}


@pytest.fixture
def threads(monkeypatch):
    """Those that have run an iteration."""
    seen, advance = set(), start.Start.advance

    def noted(self, *arguments):
        seen.add(threading.get_ident())
        return advance(self, *arguments)

    monkeypatch.setattr(start.Start, "advance", noted)
    return seen


@pytest.mark.parametrize(
    "options", [{}, {"loss": "poisson"}, {"mask": np.median(TENSOR) * 3 > TENSOR}]
)
def test_the_result_is_that_of_starts_in_turn(options, threads):
    in_turn = ascpd.decompose(TENSOR, 4, callback=lambda state: None, **OPTIONS, **options)
    assert threads == {threading.get_ident()}
    assert_same_fit(ascpd.decompose(TENSOR, 4, **OPTIONS, **options), in_turn)
    assert len(threads) > 1
    assert len(in_turn.start_errors) == 7


def test_a_prox_of_the_users_is_called_on_the_users_thread(threads):
    custom = ascpd.constraints.Custom(lambda factor, step: factor.clip(0))
    ascpd.decompose(TENSOR, 2, constraint={0: custom}, max_iter=5, **OPTIONS)
    assert threads == {threading.get_ident()}


@pytest.mark.parametrize("on_the_caller", [True, False])
def test_a_failure_in_one_lane_ends_all(on_the_caller, monkeypatch):
    caller, advance = threading.get_ident(), start.Start.advance
    failure = KeyboardInterrupt if on_the_caller else MemoryError

    def failing(self, most, clock):
        if len(self.history) == 3 and (threading.get_ident() == caller) == on_the_caller:
            raise failure
        return advance(self, 1, clock)

    monkeypatch.setattr(start.Start, "advance", failing)
    before = threading.active_count()
    with pytest.raises(failure) as caught:
        ascpd.decompose(TENSOR, 4, tol=0, max_iter=10**9, **OPTIONS)
    assert threading.active_count() == before
    if on_the_caller:
        assert caught.value.result.stop_reason == "interrupted"
        assert_valid(caught.value.result, TENSOR)
