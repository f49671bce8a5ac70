"""The summed equations have the gradient of the terms' weighted losses."""

import numpy as np
import pytest

from ascpd._fit.arguments import Options
from ascpd._fit.clock import Clock
from ascpd._fit.coupled import CoupledFit
from ascpd._fit.term_arguments import TermArguments
from ascpd._fit.terms import opened
from ascpd._inputs.given import interpret
from ascpd._inputs.layout import Layout, Member
from ascpd.losses import _resolve
from helpers.terms import objective, planted

LENGTHS = {"s": 6, "n": 5, "a": 4, "b": 3}


def gradient(equations, factor):
    gram, mttkrp, row_grams, counts = equations
    if counts.size:
        return -mttkrp - counts / factor
    if not row_grams.size:
        return factor @ gram - mttkrp
    grams = np.zeros((len(factor), *gram.shape))
    rows, columns = np.tril_indices(len(gram))
    grams[:, rows, columns] = grams[:, columns, rows] = row_grams
    return np.einsum("irs,is->ir", grams, factor) - mttkrp


@pytest.mark.parametrize("second", ["squared", "poisson", "bernoulli"])
@pytest.mark.parametrize("first", ["squared", "poisson"])
@pytest.mark.parametrize("missing", [0, 0.3])
def test_ties_rows_weights_and_losses_add_up(first, second, missing):
    rng, terms, losses, weights = (
        np.random.default_rng(0),
        ["nnna", "snnb"],
        [first, second],
        [2, 5],
    )
    tensors = [rng.random(t.shape) for t in planted(terms, LENGTHS, 1)[0]]
    for tensor in tensors:
        tensor[rng.random(tensor.shape) < missing] = np.nan
    # The first term lacks a row of the factor, and has the others out of order.
    rows = np.array([3, 0, 4, 1])
    own = tensors[0][np.ix_(rows, rows, rows)]
    tensors[0][2] = tensors[0][:, 2] = tensors[0][:, :, 2] = np.nan
    parts = [(own, (1, 1, 1, 2), (rows, rows, rows, None)), (tensors[1], (0, 1, 1, 3), (None,) * 4)]
    members = [
        Member(term, interpret(values, None), modes, places, _resolve(loss), weight)
        for term, (values, modes, places), loss, weight in zip(
            terms, parts, losses, weights, strict=True
        )
    ]
    layout = Layout(members, tuple(LENGTHS.values()), tuple(LENGTHS), (None,) * 4)
    arguments = TermArguments(Options(shrinkage=0), 2, layout, [None] * 4)
    data = CoupledFit(opened(arguments), arguments, Clock()).problem.data

    factors = {mode: 0.5 + rng.random((length, 2)) for mode, length in LENGTHS.items()}
    *_, expected = objective(terms, tensors, losses, weights, np.ones((2, 2)), factors)
    for mode, (name, factor) in enumerate(factors.items()):
        equations = data.sweep_source(2, False, may_copy=False).equations(
            mode, list(factors.values())
        )
        np.testing.assert_allclose(gradient(equations, factor), expected[name], 1e-8, 1e-8)
