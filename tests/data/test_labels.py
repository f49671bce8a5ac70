"""Labels win over positions, in every argument that can have them."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from xarray import DataArray

import ascpd
from ascpd import diagnostics, preprocessing
from ascpd._cli import main
from ascpd._inputs import rearranging
from ascpd._io.readers.tensor import in_memory
from ascpd._io.tables.labelled import Labelled
from ascpd._model.label_search import find_labels
from helpers.results import data_array, make_result

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DIMS = ("sample", "day", "band")
LABELS = (
    np.array(list("abcdef")),
    np.datetime64("2024-01-01", "ns") + np.array([0, 1, 3, 7, 8, 20], "m8[D]"),
    np.linspace(400.1, 650.1, 6),
)
MODEL = make_result((6, 6, 6), 2, dims=DIMS, coords=LABELS)
RNG = np.random.default_rng(0)
CUBE = data_array(MODEL) + 0.01 * RNG.standard_normal(MODEL.shape)
MASK = CUBE.copy(data=RNG.random(CUBE.shape) > 0.2)
WEIGHTS = CUBE.copy(data=RNG.uniform(0.5, 2, CUBE.shape))
GROUPS = pd.Series([True, True, False, True, False, False], LABELS[0])
QUICK = {"random_state": 0, "max_iter": 3}


def labels_of(array):
    return tuple(array[dim].values for dim in array.dims)


def as_loaded(array):
    return in_memory(Labelled(array.values, array.dims, labels_of(array)), "stack")


def as_listed(array):
    indices, values = np.argwhere(np.ones(array.shape)), array.values.ravel()
    return ascpd.SparseTensor(
        indices, values, unlisted="missing", dims=array.dims, coords=labels_of(array)
    )


class Shuffler:
    """Puts modes and labels in a random order, and gives one mode another name."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.rows = {dim: rng.permutation(6) for dim in DIMS}
        self.order = [DIMS[mode] for mode in rng.permutation(3)]
        self.names = {DIMS[seed // 3 % 3]: "other"} if seed >= 3 else {}
        self.form = (DataArray.copy, as_loaded, as_listed)[seed % 3]

    def array(self, array):
        return array.isel(self.rows).transpose(*self.order).rename(self.names)

    def __call__(self, array):
        return self.form(self.array(array))

    def model(self, model):
        modes = [DIMS.index(dim) for dim in self.order]
        return replace(
            model,
            factors=[model.factors[mode][self.rows[DIMS[mode]]] for mode in modes],
            dims=self.array(CUBE).dims,
            coords=labels_of(self.array(CUBE)),
        )


@pytest.fixture(params=range(12))
def shuffled(request):
    return Shuffler(request.param)


def assert_same_model(first, second):
    for one, other in zip(first.factors, second.factors, strict=True):
        assert_allclose(one, other, atol=1e-9)


def test_masks_and_weights(shuffled):
    found = ascpd.decompose(CUBE, 2, mask=shuffled(MASK), entry_weights=shuffled(WEIGHTS), **QUICK)
    plain = ascpd.decompose(CUBE.values, 2, mask=MASK.values, entry_weights=WEIGHTS.values, **QUICK)
    assert_same_model(found, plain)


def test_init_and_fixed_modes(shuffled):
    plain = ascpd.decompose(CUBE.values, 2, init=tuple(MODEL), fixed_modes=[2], **QUICK)
    for init in (shuffled.model(MODEL), shuffled.model(MODEL).to_pandas()):
        assert_same_model(ascpd.decompose(CUBE, 2, init=init, fixed_modes=["band"], **QUICK), plain)
    found = ascpd.compat.parafac(CUBE, 2, 3, init=shuffled.model(MODEL), fixed_modes=[2])
    assert_array_equal(found.factors[2], MODEL.factors[2])


def test_project(shuffled):
    plain = MODEL.project(CUBE.values, mask=MASK.values, entry_weights=WEIGHTS.values)
    found = MODEL.project(shuffled(CUBE), mask=MASK, entry_weights=WEIGHTS.T, labelled=True)
    assert list(found.index) == list(LABELS[0][shuffled.rows["sample"]])
    assert_allclose(found.sort_index(), plain, atol=1e-5)
    lone = shuffled.array(CUBE).sel({shuffled.names.get("sample", "sample"): "c"})
    assert_allclose(MODEL.project(shuffled.form(lone)), MODEL.project(CUBE.values[2]), atol=1e-5)


def test_fill_and_outliers_keep_the_order_of_their_tensor(shuffled):
    plain = CUBE.copy(data=np.where(MASK, CUBE, MODEL.to_tensor()))
    assert_allclose(MODEL.fill(shuffled(CUBE), MASK), shuffled.array(plain))
    robust = replace(MODEL, settings={"loss": {"name": "huber", "threshold": 0.003}})
    flags = CUBE.copy(data=np.abs(CUBE.values - MODEL.to_tensor()) > 0.009) & MASK
    found = robust.outliers(shuffled(CUBE), MASK)
    assert_array_equal(np.ravel(found), shuffled.array(flags).values.ravel())


def test_diagnostics(shuffled):
    for measure in (
        diagnostics.explained_variance,
        diagnostics.core_consistency,
        diagnostics.slice_errors,
    ):
        plain = measure(CUBE.values, MODEL, mask=MASK.values)
        assert_allclose(measure(shuffled(CUBE), MODEL, mask=MASK), plain)
        assert_allclose(measure(CUBE.values, MODEL, mask=shuffled(MASK)), plain)
    assert diagnostics.factor_match_score(MODEL, shuffled.model(MODEL)) == pytest.approx(1)


def test_preprocessing(shuffled):
    for treated, step in (preprocessing.center(CUBE, "sample"), preprocessing.scale(CUBE, "band")):
        assert_allclose(step.apply(shuffled(CUBE)), shuffled.array(treated))
        assert_allclose(
            step.undo(shuffled.model(MODEL)), shuffled.array(step.undo(data_array(MODEL)))
        )


@pytest.mark.filterwarnings("ignore::ascpd.diagnostics.DegeneracyWarning")
def test_split(shuffled):
    flags = GROUPS.iloc[shuffled.rows["sample"]]
    for split in (flags, DataArray(flags)):
        halves = diagnostics.split_half(CUBE, 1, split=split, n_starts=1, **QUICK)
        assert halves.results[0].coords[0].tolist() == ["a", "b", "d"]


@pytest.mark.parametrize("form", [pd.Series, DataArray])
def test_color_by_finds_its_mode_and_its_samples(form):
    pytest.importorskip("matplotlib")
    panels = (
        ascpd.plot.factors(MODEL, color_by=colors, components=1).axes[0]
        for colors in (form(GROUPS[::-1]), {0: GROUPS.to_numpy()})
    )
    assert_array_equal(*(axes.collections[0].get_facecolors() for axes in panels))


def test_the_estimator(shuffled):
    pytest.importorskip("sklearn")
    model = pickle.loads(pickle.dumps(ascpd.estimators.CP(2, random_state=0).fit(as_loaded(CUBE))))
    plain = model.transform(CUBE.values, entry_weights=WEIGHTS.values)
    found = model.transform(shuffled(CUBE), entry_weights=WEIGHTS)
    assert_allclose(found, plain[shuffled.rows["sample"]], atol=1e-4)
    assert model.score(shuffled(CUBE)) == pytest.approx(model.score(CUBE.values))


def test_a_label_that_new_data_lacks_is_missing(shuffled):
    fewer, holed = shuffled.form(CUBE[:, [5, 0, 1, 2, 4]]), CUBE.values.copy()
    holed[:, 3] = np.nan
    assert_allclose(MODEL.project(fewer), MODEL.project(holed), atol=1e-5)
    assert_allclose(diagnostics.slice_errors(fewer, MODEL), diagnostics.slice_errors(holed, MODEL))
    assert MODEL.fill(fewer).shape == (6, 5, 6)


def test_an_unknown_label_is_refused_by_name(shuffled):
    bands = {"band": [*LABELS[2][:5], 777.5]}
    data, mask = shuffled(CUBE.assign_coords(bands)), shuffled(MASK.assign_coords(bands))
    for use in (
        lambda: MODEL.project(data),
        lambda: MODEL.fill(data),
        lambda: diagnostics.explained_variance(data, MODEL),
        lambda: ascpd.decompose(CUBE, 2, mask=mask),
        lambda: ascpd.decompose(CUBE, 2, entry_weights=mask),
        lambda: ascpd.decompose(CUBE.assign_coords(bands), 2, init=MODEL, fixed_modes=[2]),
        lambda: preprocessing.scale(CUBE, "band")[1].apply(data),
    ):
        with pytest.raises(ValueError, match="other labels along 'band'.* 777.5"):
            use()


def test_samples_that_lack_a_mode_are_not_taken_for_one_sample():
    with pytest.raises(ValueError, match="lacks 'band'; only 'sample' may be left out"):
        replace(MODEL, coords=None).project(CUBE.isel(band=0))


def test_samples_that_lack_every_label_are_refused():
    with pytest.raises(ValueError, match="samples must have no mode of length 0"):
        MODEL.project(CUBE.isel(band=[]))


def test_labels_of_another_kind_go_by_position_with_a_warning():
    numbered = CUBE.assign_coords(band=np.arange(6))
    with pytest.warns(UserWarning, match="init has other labels along 'band'.*by position"):
        found = ascpd.decompose(numbered, 2, init=MODEL, fixed_modes=["band"], **QUICK)
    assert_array_equal(found.factors[2], MODEL.factors[2])
    scaled, step = preprocessing.scale(CUBE, "band")
    image = in_memory(Labelled(CUBE.values, DIMS, labels_of(numbered)), "envi")
    with pytest.warns(UserWarning, match="by position"):
        assert_allclose(step.apply(image), scaled)


def test_the_command_finds_the_samples_of_a_turned_file(tmp_path, monkeypatch, capsys):
    pytest.importorskip("netCDF4")
    monkeypatch.chdir(tmp_path)
    replace(MODEL, relative_error=0.9).save("model.npz")  # which scaled samples do not surprise
    CUBE.T.rename("level").to_netcdf("turned.nc")
    command = ["project", "model.npz", "turned.nc"]
    assert main([*command, "--scale", "sample"]) == 0
    for flags in (["--center", "sample"], ["--scale", "band"]):
        assert main([*command, *flags]) == 2
        assert "need the means and scales of the fitted data" in capsys.readouterr().err


def test_counts_without_a_label_are_zero_there():
    counts = np.rint(20 * CUBE.values[:, :, :4])
    listed = ascpd.SparseTensor(
        np.argwhere(counts), counts[counts != 0], counts.shape, coords=(*LABELS[:2], LABELS[2][:4])
    )
    padded, model = np.pad(counts, [(0, 0), (0, 0), (0, 2)]), replace(MODEL, relative_error=0.9)
    assert_allclose(model.project(listed), model.project(padded), atol=1e-4)


def test_repeated_labels_must_be_in_the_same_order():
    twice = np.array([1, 1, 2, 3, 4, 5])
    model, data = replace(MODEL, coords=(*LABELS[:2], twice)), CUBE.assign_coords(band=twice)
    assert_allclose(model.project(data), MODEL.project(CUBE))
    for other in (data[..., ::-1], data[..., 1:]):
        with pytest.raises(ValueError, match="1 more than once"):
            model.project(other)


def test_a_start_may_have_other_samples_and_a_fixed_factor_more_labels():
    new = CUBE[:4, :, [4, 0, 2]].assign_coords(sample=list("wxyb"))
    found = ascpd.decompose(new, 2, init=MODEL, fixed_modes=["day", "band"], tol=1e-12)
    assert_array_equal(found.factors[2], MODEL.factors[2][[4, 0, 2]])
    assert_allclose(found.factors[0] * found.weights, MODEL.project(new) * MODEL.weights, atol=1e-4)


def test_modes_that_nobody_named_go_by_their_labels_or_their_order():
    frame = pd.DataFrame(CUBE.values[2], *LABELS[1:])
    for sample in (frame, frame.T, frame.T[::-1]):
        assert_allclose(MODEL.project(sample), MODEL.project(CUBE.values[2]))
    unnamed = replace(MODEL, dims=("dim_0", "dim_1", "dim_2"), coords=None)
    assert_allclose(unnamed.project(DataArray(CUBE.values[2])), MODEL.project(CUBE.values[2]))


def test_a_file_is_rearranged_piece_by_piece(monkeypatch):
    monkeypatch.setattr(rearranging, "_PIECE_ENTRIES", 5)
    turned = Shuffler(0).array(CUBE).drop_sel(sample="c")
    lazy = ascpd._inputs.alignment.aligned(MODEL, as_loaded(turned), "tensor")
    expected = CUBE.where(CUBE["sample"] != "c").values
    for part in (np.s_[:], np.s_[1:4, 2:, :3], np.s_[2]):
        assert_array_equal(lazy[part], expected[part])


@pytest.mark.parametrize(
    ("wanted", "among", "expected"),
    [
        (np.float32([310.1, 300.1, 300.2]), [300.1, 310.1], [1, 0, -1]),
        ([1.7e9 + 1, 1.7e9 + 2], [1_700_000_000, 1_700_000_001], [1, -1]),
        (np.uint64([2**60 + 1]), [2**60, 2**60 + 1], [1]),
        ([0, 0.3], [0.1 + 0.2, 0.1 + 0.2 - 0.3], [1, 0]),
        ([2.0, np.nan], [np.nan, 2], [1, 0]),
        ([2.0, 7.0], ["007", "2", "3b"], [1, -1]),
        ([b"b"], ["a", "b"], [1]),
        (["2024-01-02"], np.array(["2024-01-01T12", "2024-01-02"], "M8[ns]"), [1]),
        (np.array([48], "m8[h]"), np.array([1, 2], "m8[D]"), [1]),
    ],
)
def test_labels_are_found_across_types(wanted, among, expected):
    assert find_labels(np.array(wanted), np.array(among)).tolist() == expected
