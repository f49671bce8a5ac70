import numpy as np
import pytest
from numpy.testing import assert_allclose

import ascpd
from helpers.losses import drawn, entry_losses
from helpers.results import einsum_tensor

pytest.importorskip("sklearn")
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from ascpd.estimators import CP

RNG = np.random.default_rng(0)
FACTORS = [RNG.standard_normal((n, 2)) for n in (60, 6, 5)]
X = einsum_tensor(np.array([5, 1]), FACTORS)
Y = FACTORS[0][:, 1] > 0  # only the weaker component tells the classes apart


@parametrize_with_checks([CP(2, random_state=0)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_a_grid_search_finds_the_rank_that_classifies():
    pipeline = make_pipeline(CP(random_state=0), LogisticRegression())
    search = GridSearchCV(pipeline, {"cp__rank": [1, 2]}, cv=3).fit(X, Y)
    assert search.best_params_ == {"cp__rank": 2}
    assert search.best_score_ > 0.9


def test_new_samples_with_holes_are_scored_and_rebuilt():
    model = CP(2, random_state=np.random.RandomState(0)).fit(X[:40])
    new = np.ma.array(X[40:] + 0, mask=np.random.default_rng(1).random(X[40:].shape) < 0.2)
    new.data[new.mask] = 99
    assert_allclose(model.inverse_transform(model.transform(new)), X[40:], atol=1e-3)
    assert model.score(new) == pytest.approx(1)
    with pytest.raises(ValueError, match=r"samples of shape \(6, 5\)"):
        model.transform(X[:, :, :4])


def test_flat_rows_come_from_an_earlier_step():
    rows = X.reshape(60, -1)
    pipeline = make_pipeline(StandardScaler(with_std=False), CP(2, sample_shape=(6, 5)))
    pipeline.set_params(cp__random_state=0)
    assert_allclose(pipeline.inverse_transform(pipeline.fit_transform(rows)), rows, atol=1e-3)
    assert list(pipeline.get_feature_names_out()) == ["cp0", "cp1"]
    with pytest.raises(ValueError, match="sample_shape"):
        CP(2, sample_shape=(7, 5)).fit(rows)


def test_modes_go_by_name():
    tensor = pytest.importorskip("xarray").DataArray(X, dims=("sample", "a", "b"))
    model = CP(2, constraint={"sample": "nonnegative"}, random_state=0).fit(tensor)
    scores = model.transform(tensor)
    assert scores.min() >= 0
    assert_allclose(model.transform(tensor.T), scores, atol=1e-6)


@pytest.mark.parametrize("name", ["poisson", "bernoulli", "huber"])
def test_other_losses_give_expected_values_and_explained_deviance(name):
    data = drawn(name)[0]
    model = CP(3, loss=name, random_state=0).fit(data[:16])
    new, scores = data[16:], model.transform(data[16:])
    values = einsum_tensor(np.ones(3), [scores, *model.result_.factors[1:]])
    rebuilt = 1 / (1 + np.exp(-values)) if name == "bernoulli" else values
    assert_allclose(model.inverse_transform(scores), rebuilt, atol=1e-12)
    level = {"poisson": new.mean(), "bernoulli": np.log(new.sum() / (1 - new).sum())}.get(name, 0)
    threshold = getattr(model.result_.loss, "threshold", None)
    left, whole = (entry_losses(name, new, m, threshold).sum() for m in (values, level))
    assert model.score(new) == pytest.approx(1 - left / whole, abs=5e-3)


def test_weights_go_with_their_samples():
    weights = np.random.default_rng(1).choice([0, 1, 2], (60, 30), p=[0.1, 0.45, 0.45])
    rows = np.where(weights == 0, 99, X.reshape(60, 30))
    model = CP(2, sample_shape=(6, 5), random_state=0)
    scores = model.fit_transform(rows, entry_weights=weights)
    assert_allclose(model.inverse_transform(scores), X.reshape(60, 30), atol=1e-3)
    assert model.score(rows, entry_weights=weights) == pytest.approx(1)
    fits = cross_validate(
        model, rows, cv=2, params={"entry_weights": weights}, return_estimator=True
    )["estimator"]
    assert max(fit.result_.relative_error for fit in fits) < 1e-4


@pytest.mark.parametrize("kind", ["file", "zero", "missing"])
def test_files_and_lists_are_cross_validated_as_their_arrays_are(kind, tmp_path):
    np.save(tmp_path / "x.npy", data := X + RNG.normal(0, 0.5, X.shape))
    dims = ["sample", "a", "b"]
    if kind == "file":
        tensor = ascpd.load(tmp_path / "x.npy", dims=dims)
    else:
        order = RNG.permutation(data.size)
        indices, values = np.argwhere(data)[order], data.ravel()[order]
        tensor = ascpd.SparseTensor(indices, values, unlisted=kind, dims=dims)
    assert_allclose(tensor[np.array([7, -1, 7]), ...], data[[7, -1, 7]])
    found, plain = (
        cross_validate(CP(2, constraint={mode: None}, random_state=0), given, cv=2)["test_score"]
        for given, mode in ((tensor, "a"), (data, 1))
    )
    assert_allclose(found, plain, atol=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("columns", [np.arange(30) + 400.5, [f"x{n}" for n in range(30)]])
def test_the_columns_of_a_frame_go_by_their_labels(columns):
    frame = pytest.importorskip("pandas").DataFrame(X.reshape(60, 30), columns=columns)
    model = CP(2, sample_shape=(6, 5), random_state=0).fit(frame)
    assert_allclose(model.transform(frame.iloc[:, ::-1]), model.transform(frame))


def test_labelled_weights_may_be_flat_rows_or_go_with_them():
    pandas, xarray = pytest.importorskip("pandas"), pytest.importorskip("xarray")
    weights = np.random.default_rng(1).uniform(1, 2, X.shape)
    model = CP(2, sample_shape=(6, 5), random_state=0)
    plain = model.fit_transform(X, entry_weights=weights)
    forms = (
        (lambda x: xarray.DataArray(x, dims=list("sab"))),
        lambda x: pandas.DataFrame(x.reshape(60, 30)),
    )
    for first, second in (forms, forms[::-1]):
        assert_allclose(
            model.fit_transform(first(X), entry_weights=second(weights)), plain, atol=1e-6
        )


def test_without_a_seed_it_draws_from_numpys_global_state():
    state, seeds = np.random.get_state(), []  # noqa: NPY002
    for seed in (0, 0, 1):
        np.random.seed(seed)  # noqa: NPY002
        seeds.append(CP(1, max_iter=1).fit(X).result_.settings["seed"])
    np.random.set_state(state)  # noqa: NPY002
    assert seeds[0] == seeds[1] != seeds[2]
