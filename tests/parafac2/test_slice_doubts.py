"""The warnings about slices whose scores cannot be trusted."""

import numpy as np
import pytest
from scipy import sparse

from ascpd import parafac2
from ascpd._data.slices.data import SliceData
from ascpd._inputs.slices import interpret_slices
from helpers.slices import planted, rebuilt, with_holes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SLICES, TRUTH = planted(noise=0.02)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("share", [0, 0.2])
def test_the_sums_of_each_slice(form, share):
    slices, (scores, evolving, shared) = with_holes(SLICES, share), TRUTH
    data = SliceData(interpret_slices(map(form, slices)))
    energies, squares = data.slice_sums([scores, np.vstack(evolving), shared])
    residuals = [x - model for x, model in zip(slices, rebuilt(1, TRUTH), strict=True)]
    np.testing.assert_allclose(energies, [np.nansum(x**2) for x in slices])
    np.testing.assert_allclose(squares, [np.nansum(x**2) for x in residuals])


@pytest.mark.parametrize(("scale", "share"), [(1, 0), (1, 0.1), (1e-200, 0), (1e200, 0)])
def test_only_a_new_slice_with_an_unknown_component_is_named(scale, share):
    model = parafac2([x * scale for x in SLICES], 3, random_state=0)
    rng, usual = np.random.default_rng(1), SLICES[0]
    new = {
        "usual": usual,
        "strong": 100 * usual,
        "blank": 0.02 * usual.std() * rng.standard_normal(usual.shape),
        "zero": 0 * usual,
        "odd": usual + usual.std() * np.outer(rng.random(len(usual)), rng.standard_normal(24)),
    }
    slices = with_holes([x * scale for x in new.values()], share)
    with pytest.warns(UserWarning, match="does not describe sample 'odd':"):
        model.project(dict(zip(new, slices, strict=True)))


def test_a_slice_with_too_few_entries_in_its_rows_is_named():
    thin = np.where(np.arange(24) < 2, SLICES[0], np.nan)
    with pytest.warns(UserWarning, match="most rows of slice 9 have fewer observed entries"):
        model = parafac2([*SLICES[1:], thin], 3, random_state=0)
    assert len(model.doubts) == 1
    with pytest.warns(UserWarning, match="most rows of slice 0|still changing") as caught:
        model.project(thin.tolist())
    assert "most rows of slice 0" in str(caught[0].message)
    assert not any("init" in str(warning.message) for warning in caught)  # project refuses it
