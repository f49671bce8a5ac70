"""The benchmark's help for the peers changes no numbers, and its shortcuts drop no contender."""

import math

import numpy as np
import pytest
from peers import products, rules


@pytest.mark.parametrize("shape", [(7, 5), (9, 4, 3), (3, 4, 9), (3, 5, 2, 4)], ids=str)
def test_the_faster_mttkrp_is_tensorlys_in_the_same_precision(shape):
    tenalg = pytest.importorskip("tensorly.tenalg")
    rng = np.random.default_rng(0)
    tensor = rng.random(shape, np.float32)
    model = rng.random(3, np.float32), [rng.random((n, 3), np.float32) for n in shape]
    for mode in range(len(shape)):
        product = products.mttkrp(tensor, model, mode)
        expected = tenalg.unfolding_dot_khatri_rao(tensor, (None, model[1]), mode) * model[0]
        np.testing.assert_allclose(product, expected, rtol=1e-4)
        assert product.dtype == np.float32


def test_a_tucker_core_holds_a_tensor_of_its_rank():
    rng = np.random.default_rng(0)
    tensor = np.einsum("ir,jr,kr->ijk", *(rng.random((n, 2)) for n in (6, 3, 7)))
    core, bases = products.tucker(tensor, [2, 3, 2])
    np.testing.assert_allclose(np.einsum("abc,ia,jb,kc->ijk", core, *bases), tensor, atol=1e-9)


def run(pace, errors):
    seconds = [pace * n for n in range(1, len(errors) + 1)]
    return {"seconds": seconds, "errors": errors, "ending": "", "start": "random"}


def test_a_late_run_goes_on_only_while_it_may_lower_the_target():
    limits = rules.limits_beside({"leader": [run(1, [0.5, None, 0.2, 0.1])]}, floor=0)
    assert limits.ending(3, 5, 0.4) == ""
    assert limits.ending(3, 7, 0.4) == rules.CUT_SHORT
    assert limits.ending(3, 7, 0.19) == ""
    assert rules.limits_beside({"broken": [run(1, [math.inf])]}, floor=0) == rules.Limits()


def test_seeds_go_to_those_that_may_set_the_target_or_the_time():
    peers = {"leader": [run(1, [0.5, 0.1])] * 3, "slow": [run(4, [0.5, 0.3])]}
    assert rules.next_to_repeat(peers, exhaustive=False) is None
    assert rules.next_to_repeat(peers, exhaustive=True) == "slow"
    peers["unlucky"] = [run(0.1, [0.5, 0.3])]
    assert rules.next_to_repeat(peers, exhaustive=False) == "unlucky"
