import inspect
import sys

import numpy as np
import pytest

from ascpd import compat

tensorly = pytest.importorskip("tensorly")
theirs = pytest.importorskip("tensorly.decomposition")

SHAPE, RANK = (12, 10, 8), 3
every_function = pytest.mark.parametrize(
    "name", ["parafac", "non_negative_parafac", "non_negative_parafac_hals", "constrained_parafac"]
)


@pytest.fixture
def factors():
    rng = np.random.default_rng(0)
    return [rng.random((n, RANK)) ** 2 for n in SHAPE]


@pytest.fixture
def tensor(factors):
    noise = 0.01 * np.random.default_rng(1).standard_normal(SHAPE)
    return tensorly.cp_to_tensor((None, factors)) + noise


def error(tensor, model, mask=1):
    residual = (tensor - tensorly.cp_to_tensor(model)) * mask
    return np.linalg.norm(residual) / np.linalg.norm(tensor * mask)


@every_function
def test_signature_is_tensorlys(name):
    def defaults(module):
        parameters = inspect.signature(getattr(module, name)).parameters
        return [(key, item.default) for key, item in parameters.items()]

    assert defaults(compat) == defaults(theirs)


@every_function
def test_fit_has_tensorlys_form_and_quality(name, tensor):
    model, errors = getattr(compat, name)(tensor, RANK, random_state=0, return_errors=True)
    reference = getattr(theirs, name)(tensor, RANK, random_state=0)
    assert type(model) is type(reference)
    assert (model.shape, model.rank) == (SHAPE, RANK)
    np.testing.assert_array_equal(model.weights, reference.weights)
    assert errors[-1] == pytest.approx(error(tensor, model))
    assert errors[-1] <= error(tensor, reference) * 1.001
    if name.startswith("non_negative"):
        assert min(factor.min() for factor in model.factors) >= 0


@every_function
@pytest.mark.parametrize("fixed", [[0], [0, 2], [0, 1, 2]])
def test_fixed_modes_come_back_as_given(name, fixed, tensor, factors):
    start = [f if mode in fixed else f + 0.3 for mode, f in enumerate(factors)]
    model = getattr(compat, name)(tensor, RANK, init=(None, start), fixed_modes=fixed)
    for mode in fixed:
        np.testing.assert_array_equal(model.factors[mode], factors[mode])
    assert model.weights.tolist() == [1] * RANK
    assert error(tensor, model) <= error(tensor, (None, factors)) * (1 + 1e-12)


def test_normalize_factors_changes_only_the_scaling(tensor):
    plain = compat.parafac(tensor.astype(np.float32), RANK, random_state=0)
    model = compat.parafac(tensor.astype(np.float32), RANK, random_state=0, normalize_factors=True)
    expected = tensorly.cp_normalize(plain)
    for got, wanted in zip([model[0], *model[1]], [expected[0], *expected[1]], strict=True):
        assert got.dtype == np.float32
        np.testing.assert_allclose(got, wanted, rtol=1e-5)


def test_tol_bounds_the_absolute_change(tensor):
    def errors(tol):
        return compat.parafac(tensor, RANK, 500, tol=tol, random_state=0, return_errors=True)[1]

    loose, tight = errors(1e-3), errors(1e-10)
    assert len(loose) < len(tight) < 500
    assert abs(loose[-2] - loose[-1]) < 1e-3
    assert abs(tight[-2] - tight[-1]) < 1e-10


@pytest.mark.parametrize("count", [0, 1, 7])
def test_n_iter_max_without_tol(tensor, count):
    assert len(compat.parafac(tensor, RANK, count, tol=None, return_errors=True)[1]) == count


def test_no_iterations_give_the_start(tensor, factors):
    start = (np.array([1.0, 2, 3]), factors)
    model = compat.parafac(tensor, RANK, 0, start)
    np.testing.assert_allclose(tensorly.cp_to_tensor(model), tensorly.cp_to_tensor(start))


def test_callback_sees_the_start_and_can_stop(tensor):
    seen = []

    def callback(model, reported):
        assert reported == pytest.approx(error(tensor, model), rel=1e-4)
        seen.append(reported)
        return len(seen) == 4

    _, errors = compat.parafac(tensor, RANK, callback=callback, return_errors=True, random_state=0)
    assert len(seen) == 4
    assert errors == pytest.approx(seen[1:], rel=1e-4)


@pytest.mark.parametrize("name", ["parafac", "non_negative_parafac"])
def test_mask_hides_entries(name, tensor):
    mask = (np.random.default_rng(2).random(SHAPE) < 0.7).astype(float)
    model = getattr(compat, name)(np.where(mask, tensor, 1e9), RANK, mask=mask, random_state=0)
    reference = getattr(theirs, name)(tensor * mask, RANK, mask=mask, random_state=0)
    # Shrinkage may cost 0.3% on the observed entries, but nothing on the hidden ones.
    assert error(tensor, model, mask) <= error(tensor, reference, mask) * 1.003
    assert error(tensor, model, 1 - mask) <= error(tensor, reference, 1 - mask) * 1.001


def test_l2_reg_reaches_tensorlys_model(tensor, factors):
    options = {"init": (None, factors), "l2_reg": 0.2, "n_iter_max": 1000, "tol": 1e-12}
    reference = tensorly.cp_to_tensor(theirs.parafac(tensor, RANK, **options))
    assert error(reference, compat.parafac(tensor, RANK, **options)) < 1e-3


@pytest.mark.filterwarnings("ignore:Sparsity coefficient")
def test_sparsity_coefficients_reach_tensorlys_model(tensor, factors):
    options = {"init": (None, factors), "sparsity_coefficients": 0.1, "tol": 1e-12}
    reference = theirs.non_negative_parafac_hals(tensor, RANK, 1000, **options)
    model = compat.non_negative_parafac_hals(tensor, RANK, 1000, **options)
    assert error(tensorly.cp_to_tensor(reference), model) < 1e-3


def test_nn_modes(tensor):
    model = compat.non_negative_parafac_hals(-tensor, RANK, nn_modes={0, 2}, random_state=0)
    assert min(model.factors[0].min(), model.factors[2].min()) >= 0
    assert error(-tensor, model) < 0.1


@pytest.mark.parametrize("modes", [[1], [0, 1, 2]])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("non_negative", True),
        ("unimodality", True),
        ("monotonicity", True),
        ("normalize", True),
        ("simplex", 2.0),
        ("soft_sparsity", 2.0),
        ("hard_sparsity", 15),
        ("normalized_sparsity", 15),
    ],
)
def test_constrained_factors_lie_in_tensorlys_sets(name, value, modes, tensor):
    keyword = {name: dict.fromkeys(modes, value)}
    model, errors = compat.constrained_parafac(
        tensor, RANK, random_state=0, return_errors=True, **keyword
    )
    assert model.weights.tolist() == [1] * RANK
    assert errors[-1] == pytest.approx(error(tensor, model))
    assert errors[-1] < 0.95
    for factor in (model.factors[mode] for mode in modes):
        if name == "unimodality":
            falling = np.maximum.accumulate(np.diff(factor, axis=0) < 0)
            assert (np.diff(factor, axis=0)[falling] <= 0).all()
        elif name == "monotonicity":  # TensorLy's prox moves monotone columns that are negative
            assert (np.diff(factor, axis=0) >= 0).all()
        else:
            projected = tensorly.tenalg.proximal.proximal_operator(factor, **{name: value})
            np.testing.assert_allclose(projected, factor, atol=1e-10)


@pytest.mark.parametrize("name", ["l1_reg", "group_lasso", "l2_reg", "l2_square_reg"])
def test_penalties_are_tensorlys_beside_unit_columns(name, tensor, factors):
    start = [*(f / np.linalg.norm(f, axis=0) for f in factors[:2]), factors[2]]
    options = {"init": (None, start), "fixed_modes": [0, 1], "tol_outer": 0, name: {2: 0.1}}
    model = compat.constrained_parafac(tensor, RANK, **options)
    reference = theirs.constrained_parafac(tensor, RANK, **options)
    np.testing.assert_allclose(model.factors[2], reference.factors[2], atol=1e-5)


def test_smoothness_is_tensorlys_but_for_the_ends():
    column = np.sin(np.linspace(0, 3 * np.pi, 60))[:, None] ** 8
    start = (None, [np.full((4, 1), 0.5), column])
    options = {"init": start, "fixed_modes": [0], "tol_outer": 0, "smoothness": {1: 0.5}}
    matrix = tensorly.cp_to_tensor(start)
    model, reference = (m.constrained_parafac(matrix, 1, **options) for m in (compat, theirs))
    np.testing.assert_allclose(model.factors[1], reference.factors[1], atol=1e-4)


@pytest.mark.parametrize("rank", [0.1, "same"])
def test_rank_as_a_share_of_the_size(rank, tensor):
    assert compat.parafac(tensor, rank, 1).rank == tensorly.validate_cp_rank(SHAPE, rank)


def test_seeds(tensor):
    def fit(random_state):
        return compat.parafac(tensor, RANK, 2, "random", random_state=random_state).factors[0]

    np.testing.assert_array_equal(fit(3), fit(3))
    assert not np.array_equal(fit(3), fit(4))
    np.random.seed(3)  # noqa: NPY002
    np.testing.assert_array_equal(fit(None), fit(np.random.RandomState(3)))


@pytest.mark.parametrize(("verbose", "lines"), [(0, 0), (1, 3)])
def test_verbose(tensor, capsys, verbose, lines):
    compat.parafac(tensor, RANK, 3, verbose=verbose)
    assert len(capsys.readouterr().out.splitlines()) == lines


def test_without_tensorly(tensor, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorly", None)
    weights, factors = model = compat.parafac(tensor, RANK, 2)
    assert model.weights is weights
    assert tuple(map(len, factors)) == SHAPE


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("parafac", {"sparsity": -0.1}),
        ("parafac", {"cvg_criterion": "fit"}),
        ("parafac", {"l2_reg": -1}),
        ("parafac", {"n_iter_max": -1}),
        ("parafac", {"init": "nndsvd"}),
        ("parafac", {"fixed_modes": [0]}),
        ("parafac", {"mask": np.full(SHAPE, 0.5)}),
        ("parafac", {"mask": np.ones((2, 2))}),
        ("parafac", {"init": [np.ones((2, RANK))] * 3, "fixed_modes": [0, 1, 2]}),
        ("non_negative_parafac_hals", {"sparsity_coefficients": 0.1, "nn_modes": [0]}),
        ("non_negative_parafac_hals", {"nn_modes": [3]}),
        ("constrained_parafac", {"l1_reg": 0.1, "non_negative": True}),
        ("constrained_parafac", {"l1_reg": [0.1, 0.1]}),
        ("constrained_parafac", {"hard_sparsity": {0: 0}}),
    ],
)
def test_what_cannot_be_honoured_is_refused(name, arguments, tensor):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        getattr(compat, name)(tensor, RANK, **arguments)


def test_a_share_too_small_for_one_component_is_named():
    with pytest.raises(ValueError, match=r"rank=0\.001 is a share"):
        compat.parafac(np.ones((4, 5, 6)), 0.001)


@pytest.mark.parametrize("name", ["CP", "CP_NN", "CP_NN_HALS", "ConstrainedCP", "RandomizedCP"])
def test_a_class_has_tensorlys_parameters_and_fits(name, tensor):
    ours, reference = getattr(compat, name), getattr(theirs, name)
    if tensorly.__version__.startswith("0.10"):
        assert list(inspect.signature(ours).parameters) == list(
            inspect.signature(reference).parameters
        )
    fitted = ours(RANK, *[50] * (name == "RandomizedCP"), random_state=0).fit(tensor)
    assert error(tensor, fitted.decomposition_) < 0.1
    if name != "RandomizedCP":
        assert fitted.errors_[-1] == pytest.approx(error(tensor, fitted.decomposition_))


def test_errors_never_rise_and_belong_to_the_models_shown(tensor):
    seen = []
    _, errors = compat.parafac(
        tensor, RANK + 2, 60, tol=0, random_state=0, return_errors=True,
        callback=lambda model, value: seen.append((error(tensor, model), value)),
    )  # fmt: skip
    np.testing.assert_allclose(*np.transpose(seen), rtol=1e-3)
    assert np.diff(errors[:-1]).max() <= 0


@pytest.mark.parametrize(("sparsity", "count"), [(5, 5), (0.1, 96), (1e-9, 0), (10**6, 960)])
def test_the_sparse_component_holds_the_largest_residuals(sparsity, count, tensor):
    (model, sparse), errors = compat.parafac(tensor, RANK, 5, sparsity=sparsity, return_errors=True)
    residual = tensor - tensorly.cp_to_tensor(model)
    largest = np.abs(residual) >= np.append(np.inf, np.sort(np.abs(residual), None)[::-1])[count]
    np.testing.assert_allclose(sparse, residual * largest, atol=1e-12)
    assert errors[-1] == pytest.approx(np.linalg.norm(residual - sparse) / np.linalg.norm(tensor))


@pytest.mark.parametrize("sparsity", [17, 0.02])
def test_the_sparse_component_is_tensorlys(sparsity, tensor, factors):
    spiked = tensor + (np.arange(tensor.size).reshape(tensor.shape) % 97 == 0)
    fits = [
        library.CP(RANK, 1000, (None, [f.copy() for f in factors]), tol=1e-13, sparsity=sparsity)
        for library in (compat, tensorly.decomposition)
    ]
    ours, theirs = (fit.fit_transform(spiked) for fit in fits)
    np.testing.assert_allclose(ours[1], theirs[1], atol=1e-4)
    np.testing.assert_allclose(*(tensorly.cp_to_tensor(m[0]) for m in (ours, theirs)), atol=1e-4)
    assert fits[0].errors_[-1] == pytest.approx(fits[1].errors_[-1], rel=1e-4)


def test_new_samples_may_be_more_than_the_old(factors):
    new = np.random.default_rng(2).random((15, RANK))
    samples = tensorly.cp_to_tensor((None, [*factors[:2], new]))
    model = compat.parafac(samples, RANK, init=(None, factors), fixed_modes=[0, 1])
    np.testing.assert_allclose(model.factors[2], new, atol=1e-5)


def test_a_negative_tolerance_never_stops(tensor):
    assert len(compat.parafac(tensor, 1, 30, tol=-1, return_errors=True)[1]) == 30


def test_randomised_parafac_shows_the_start_alone(tensor):
    counts = []
    compat.randomised_parafac(tensor, RANK, 20, 2, callback=lambda *seen: counts.append(len(seen)))
    assert counts == [1, 2, 2]
    with pytest.raises(ValueError, match="n_samples"):
        compat.randomised_parafac(tensor, RANK, RANK - 1)
