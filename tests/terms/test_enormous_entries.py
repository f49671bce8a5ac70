"""Tied and coupled Huber fits withstand entries of any size, as plain ones do."""

import numpy as np
import pytest

import ascpd
from ascpd.losses import Huber
from helpers.losses import as_list, entry_losses
from helpers.terms import dense

LENGTHS = {"s": 16, "a": 9, "b": 8, "c": 12, "n": 11}
MODELS = [["snn"], ["nnn"], ["sab", "sc"], ["sc", "sab"], ["sab", "scn"]]
SPIKES = [[-9999], [1e20], [60, -1e3, 1e6, 9.97e36]]
each_model = pytest.mark.parametrize("terms", MODELS, ids="+".join)


def measured(terms, spikes=(), seed=0, draw=lambda rng, size: rng.random(size)):
    """The tensors, of which the first has the spikes, and their truth."""
    rng = np.random.default_rng(seed)
    factors = {mode: draw(rng, (length, 2)) for mode, length in LENGTHS.items()}
    clean = [dense(np.ones(2), [factors[mode] for mode in term]) for term in terms]
    tensors = [x + 0.02 * rng.standard_normal(x.shape) for x in clean]
    tensors[0].flat[rng.choice(tensors[0].size, len(spikes), replace=False)] = spikes
    return tensors, clean


def blocks_of(terms, tensors):
    return {term: (tuple(term), tensor) for term, tensor in zip(terms, tensors, strict=True)}


def fit(terms, tensors, loss="huber", rank=2, **options):
    """The result, and each term's model."""
    options = {"random_state": 0, **options}
    if len(terms) > 1:
        result = ascpd.couple(blocks_of(terms, tensors), rank, loss={terms[0]: loss}, **options)
        return result, list(result.blocks.values())
    tied = [[at for at, mode in enumerate(terms[0]) if mode == "n"]]
    result = ascpd.decompose(tensors[0], rank, tied=tied, loss=loss, **options)
    return result, [result]


def assert_near(models, clean, most=0.1):
    for model, truth in zip(models, clean, strict=True):
        assert np.abs(model.to_tensor() - truth).max() < most


@each_model
@pytest.mark.parametrize("spikes", SPIKES)
@pytest.mark.parametrize(
    "options", [{}, {"loss": Huber(0.03), "n_starts": 2}, {"constraint": "nonnegative"}]
)
def test_they_are_flagged_and_leave_the_model_alone(terms, spikes, options):
    tensors, clean = measured(terms, spikes)
    result, models = fit(terms, tensors, **options)
    assert_near(models, clean)
    assert not result.doubts
    spoiled, own = tensors[0], models[0]
    assert own.outliers(spoiled)[np.abs(spoiled) > 50].all()
    objective = entry_losses("huber", spoiled, own.to_tensor(), own.loss.threshold).sum()
    assert own.objective == pytest.approx(objective, rel=1e-10)
    weights = result.settings.get("block_weights", {"": 1}).values()
    total = sum(weight * model.objective for weight, model in zip(weights, models, strict=True))
    assert result.history[-1].objective == result.objective == pytest.approx(total, rel=1e-10)


@each_model
@pytest.mark.parametrize("loss", ["huber", Huber(0.03)], ids=["found", "given"])
@pytest.mark.parametrize("seed", range(2))
def test_true_peaks_are_followed_however_high(terms, loss, seed):
    tensors, clean = measured(terms, [1e20], seed, lambda rng, size: rng.lognormal(0, 1.3, size))
    result, models = fit(terms, tensors, loss, tol=1e-9)
    assert_near(models, clean, 0.3)
    assert not result.doubts


@pytest.mark.parametrize("terms", [["snn"], ["sab", "sc"]], ids="+".join)
def test_a_resumed_fit_keeps_its_limit(terms, tmp_path):
    tensors, clean = measured(terms, [1e20], 0, lambda rng, size: rng.lognormal(0, 1.3, size))
    options = {"loss": Huber(0.03), "n_starts": 2, "tol": 1e-9, "checkpoint": tmp_path / "fit.npz"}
    stopped, _ = fit(terms, tensors, callback=lambda state: state.start == 1, **options)
    assert stopped.stop_reason == "callback"
    assert_near(fit(terms, tensors, **options)[1], clean, 0.3)


@pytest.mark.parametrize("terms", [["snn"], ["sab", "sc"]], ids="+".join)
def test_a_given_start_stays_on_its_peaks(terms):
    tensors, clean = measured(terms, [1e20], 0, lambda rng, size: rng.lognormal(0, 1.3, size))
    first, _ = fit(terms, tensors, Huber(0.03), tol=1e-9)
    assert_near(fit(terms, tensors, Huber(0.03), init=first, max_iter=1)[1], clean, 0.3)


def test_they_may_be_in_a_list_with_holes():
    (tensor,), clean = measured(["snn"], [1e20] * 10)
    tensor[np.random.default_rng(0).random(tensor.shape) < 0.4] = np.nan
    assert_near(fit(["snn"], [as_list(tensor, "missing")])[1], clean)


def test_they_leave_the_scores_of_new_samples_alone():
    terms = ["sab", "sc"]
    result, _ = fit(terms, measured(terms)[0])
    scores = result.project(blocks_of(terms, measured(terms, [1e20, -9999])[0]))
    np.testing.assert_allclose(scores, result.factors["s"], atol=0.01)


def test_they_do_not_hide_that_a_tensor_is_not_symmetric():
    tensor = np.random.default_rng(0).random((6, 9, 1)) * np.linspace(-1, 1, 9)
    tensor[0, 1, 1] = 1e20
    with pytest.warns(UserWarning, match="far from symmetric"):
        fit(["snn"], [tensor], Huber(0.1), rank=1)
