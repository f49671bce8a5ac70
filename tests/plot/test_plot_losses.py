"""Pictures and reports of models with another loss."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ascpd
from ascpd.plot._residuals import rms_residuals
from helpers.losses import drawn, expected

pytest.importorskip("matplotlib")

DATA = drawn("bernoulli")[0]


@pytest.fixture(scope="module")
def fit():
    return ascpd.decompose(DATA, 3, loss="bernoulli", random_state=0)


def test_convergence_is_of_the_objective_unless_losses_differ(fit):
    (axes,) = ascpd.plot.convergence(fit).axes
    assert axes.get_ylabel() == "objective (Bernoulli loss)"
    assert axes.lines[0].get_ydata()[-1] == fit.objective
    (axes,) = ascpd.plot.convergence([fit, ascpd.decompose(DATA, 1, random_state=0)]).axes
    assert axes.get_ylabel() == "relative error"
    assert axes.lines[0].get_ydata()[-1] == fit.relative_error


def test_residuals_are_from_the_probabilities(fit):
    squares = (DATA - expected(fit)) ** 2
    assert_allclose(rms_residuals(fit, DATA, None, 2)[0], np.sqrt(squares.mean(axis=2)))
    with pytest.warns(UserWarning, match="noise of one size.*bernoulli"):
        (axes,) = ascpd.plot.outliers(fit, DATA).axes
    assert_allclose(axes.collections[0].get_offsets()[:, 1], np.sqrt(squares.mean(axis=(1, 2))))


def test_the_report_knows_the_loss(fit, tmp_path):
    ascpd.plot.report(fit, tmp_path / "page.html", DATA)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    explained = 1 - ((DATA - expected(fit)) ** 2).sum() / DATA.sum()
    for text in (f"{explained:.2%}", f"{fit.objective:.6g}", "log-odds", "noise of one size"):
        assert text in page
    assert "but the fit recorded" not in page


def test_a_held_out_loss_has_its_own_panel():
    options = {"loss": "bernoulli", "mode": None, "n_starts": 1, "random_state": 0}
    table = ascpd.diagnostics.rank_sweep(DATA, [1, 2], **options)
    fitted, held_out = ascpd.plot.rank_sweep(table).axes
    assert_allclose(fitted.lines[0].get_ydata(), table.relative_error)
    assert_allclose(held_out.lines[0].get_ydata(), table.held_out_error)
