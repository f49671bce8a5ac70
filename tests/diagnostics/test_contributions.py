"""What each component explains, against regressions on the unfolded components."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ascpd import SparseTensor
from ascpd.diagnostics import contributions, explained_variance
from helpers.results import data_array, einsum_tensor, labelled_result, make_result


def by_regression(tensor, factors):
    seen, rank = ~np.isnan(tensor), factors[0].shape[1]
    columns = np.stack([einsum_tensor(row, factors)[seen] for row in np.eye(rank)], axis=1)

    def explained(chosen):
        fitted = columns[:, chosen] @ np.linalg.lstsq(columns[:, chosen], tensor[seen], None)[0]
        return fitted @ fitted / (tensor[seen] @ tensor[seen])

    every = np.arange(rank)
    alone = [explained([number]) for number in every]
    return alone, [explained(every) - explained(every != number) for number in every]


@pytest.mark.parametrize("shape", [(9, 8), (5, 9, 6), (4, 3, 7, 5)])
@pytest.mark.parametrize("form", ["whole", "holes", "huge", "zeros", "listed"])
def test_they_are_the_gains_of_regressions(shape, form):
    rng, model = np.random.default_rng(0), make_result(shape)
    tensor = model.to_tensor() + 0.05 * rng.standard_normal(shape)
    kept = rng.random(shape) < 0.7
    if form != "whole":
        tensor[~kept] = 0 if form == "zeros" else np.nan
    given = tensor * 1e200 if form == "huge" else tensor
    if form in ("zeros", "listed"):
        unlisted = "zero" if form == "zeros" else "missing"
        given = SparseTensor(np.argwhere(kept), tensor[kept], shape, unlisted=unlisted)
    assert_allclose(contributions(given, model), by_regression(tensor, model.factors), atol=1e-10)


def test_a_file_is_read_in_blocks_and_modes_go_by_name(tmp_path):
    model = make_result((60, 50, 40))
    tensor = model.to_tensor()
    tensor[::3, 5:9] = np.nan
    np.save(tmp_path / "x.npy", tensor)
    found = contributions(tmp_path / "x.npy", model, memory_limit=2**20)
    assert_allclose(found, by_regression(tensor, model.factors))
    model = labelled_result()
    expected = by_regression(model.to_tensor(), model.factors)
    assert_allclose(contributions(data_array(model).T, model), expected)


def test_components_that_do_not_overlap_add_up():
    model = np.array([2.0, 1.0]), [np.eye(3, 2)] * 3
    tensor = einsum_tensor(*model)
    tensor[2, 2, 2] = 1
    found = contributions(tensor, model)
    assert_allclose(found, [[4 / 6, 1 / 6]] * 2)
    assert found.unique.sum() == pytest.approx(explained_variance(tensor, model))
    assert str(found).splitlines()[1].split() == ["0", "66.67%", "66.67%"]


def test_a_copy_or_a_zero_component_adds_nothing():
    factors = [factor[:, [0, 0, 1]] for factor in make_result().factors]
    tensor = einsum_tensor([1, 1, 0], factors)
    assert_allclose(contributions(tensor, ([1, 1, 0], factors)), [[1, 1, 0], [0, 0, 0]], atol=1e-12)
    assert_allclose(contributions(tensor, [factor[:, :1] for factor in factors]), [[1], [1]])


def test_refusals_name_the_cause():
    with pytest.raises(ValueError, match="log-odds"):
        contributions(np.ones((4, 5, 6)), make_result(settings={"loss": {"name": "bernoulli"}}))
    with pytest.raises(ValueError, match="nonzero"):
        contributions(np.zeros((4, 5, 6)), make_result())
