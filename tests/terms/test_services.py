"""Projection, files, validation, plots, the command and `compat`, for coupled and tied models."""

import csv
import pickle

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.optimize import nnls

import ascpd
from ascpd import compat, diagnostics
from ascpd._cli import main
from ascpd.diagnostics._holdout import SplitMask, cyclic_split
from helpers import checks
from helpers.terms import dense, planted

xarray = pytest.importorskip("xarray")

NAMES = [f"p{number}" for number in range(40)]


@pytest.fixture(scope="module")
def blocks():
    """Component 0 is shared, and each block has one of its own."""
    lengths = {"s": 40, "a": 9, "b": 8, "c": 7, "d": 6}
    (x, y), _ = planted(["asb", "scd"], lengths, 3, noise=0.05, weights=[[1, 1, 0], [90, 0, 90]])
    return {
        "x": xarray.DataArray(x, {"s": NAMES, "a": np.arange(9.0)}, tuple("asb")),
        "y": xarray.DataArray(y, {"s": NAMES}, tuple("scd"))[::-1],
    }


@pytest.fixture(scope="module")
def model(blocks):
    return ascpd.couple(blocks, 3, random_state=0, n_starts=2)


def design(model, name):
    """The block's entries for each component and a score of 1, as they count in the fit."""
    block, root = model[name], np.sqrt(model.settings["block_weights"][name])
    others = [factor for dim, factor in zip(block.dims, block.factors, strict=True) if dim != "s"]
    return root * np.einsum("r,ir,jr->ijr", block.weights, *others).reshape(-1, model.rank), root


def test_projection_is_weighted_least_squares(model, blocks):
    assert model.dims[0] == "s"
    np.testing.assert_allclose(model.project(blocks), model.factors["s"], atol=1e-5)
    new = {name: block.sel(s=["p3", "p1"]) - 1 for name, block in blocks.items()}
    matrices, roots = zip(*(design(model, name) for name in new), strict=True)
    rows = [
        r * b.transpose("s", ...).values.reshape(2, -1)
        for r, b in zip(roots, new.values(), strict=True)
    ]
    matrix, rows = np.vstack(matrices), np.hstack(rows)
    found = model.project(new, labelled=True)
    assert list(found.index) == ["p3", "p1"]
    np.testing.assert_allclose(found, np.linalg.lstsq(matrix, rows.T, rcond=None)[0].T, atol=1e-7)
    bounded = model.project(new, constraint="nonnegative")
    np.testing.assert_allclose(bounded, [nnls(matrix, row)[0] for row in rows], atol=1e-6)
    one = model.project({name: block.sel(s="p1") for name, block in new.items()})
    np.testing.assert_allclose(one, found.loc["p1"], atol=1e-7)


def test_projection_from_some_blocks_warns_of_what_they_lack(model, blocks):
    held = model.shares["y"] > 0.01
    with pytest.warns(UserWarning, match="belongs almost wholly to 'x'"):
        found = model.project({"y": blocks["y"].sel(s=NAMES)})
    np.testing.assert_allclose(found[:, held], model.factors["s"][:, held], atol=0.02)
    with pytest.warns(UserWarning, match="along 's' for p2;"):
        some = model.project({"x": blocks["x"][:, :2], "y": blocks["y"].sel(s=["p2", "p0", "p1"])})
    np.testing.assert_allclose(some[:2], model.factors["s"][:2], atol=1e-5)
    with pytest.raises(ValueError, match="names 'z'"):
        model.project({"z": blocks["y"]})
    with pytest.raises(ValueError, match="block 'y': samples must have shape"):
        model.project({"y": np.ones((3, 7, 5))})


@pytest.mark.parametrize(
    "constraint", [ascpd.constraints.Simplex("rows"), ascpd.constraints.Ridge(1e-3)]
)
def test_projection_keeps_the_fitted_constraint_and_losses(constraint):
    rng = np.random.default_rng(0)
    scores = rng.dirichlet([0.5, 0.5], 12)
    x, y = (dense(np.full(2, 40.0), [scores, *rng.random((2, 6, 2))]) for _ in range(2))
    blocks = {"x": (tuple("sab"), x), "y": (tuple("scd"), rng.poisson(y))}
    options = {"constraint": {"s": constraint}, "loss": {"y": "poisson"}}
    result = ascpd.couple(blocks, 2, random_state=0, tol=1e-8, **options)
    np.testing.assert_allclose(result.project(blocks), result.factors["s"], atol=5e-3)


def test_files_keep_the_model(blocks, tmp_path):
    blocks = {**blocks, "y": blocks["y"][3:]}
    with pytest.warns(UserWarning, match="belongs almost wholly"):
        model = ascpd.couple(blocks, 3, loss={"x": ascpd.losses.Huber(1)}, random_state=0)
    model.save(tmp_path / "m.npz")
    for loaded in (ascpd.load_result(tmp_path / "m.npz"), pickle.loads(pickle.dumps(model))):
        assert repr(loaded) == repr(model)
        assert (loaded.doubts, loaded.history, loaded.dims) == (
            model.doubts,
            model.history,
            model.dims,
        )
        assert loaded.settings == model.settings
        assert list(loaded.coords["s"]) == NAMES
        for name in model:
            checks.assert_same_bits(loaded[name], model[name])
            assert (loaded[name].loss, loaded[name].doubts) == (
                model[name].loss,
                model[name].doubts,
            )
    model.save(tmp_path / "m.mat")
    second = loadmat(tmp_path / "m.mat", simplify_cells=True)["blocks"][1]
    assert second["name"] == "y"
    np.testing.assert_array_equal(second["weights"], model.weights["y"])
    assert len(files := model.save(tmp_path / "m.csv")) == 6
    rows = list(csv.DictReader(files[0].read_text("utf-8-sig").splitlines()))
    assert [float(row["share"]) for row in rows if row["block"] == "y"] == list(model.shares["y"])
    with pytest.raises(ValueError, match="only one block"):
        model.save(tmp_path / "m.tns")
    with np.load(tmp_path / "m.npz") as arrays:
        np.savez(tmp_path / "bad.npz", **{**arrays, "blocks": ["x"]})
    with pytest.raises(ValueError, match="damaged"):
        ascpd.load_result(tmp_path / "bad.npz")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_sweep_finds_the_rank_of_blocks(blocks):
    sweep = diagnostics.rank_sweep(blocks, range(1, 6), random_state=0, n_starts=2, tol=1e-5)
    assert (sweep.suggested_rank, sweep.split_mode) == (3, "s")
    assert sweep.held_out_error[2] == pytest.approx(0.052, rel=0.15)
    assert sweep.split_half[2] > 0.98
    assert sweep.baseline_error > 0.9
    unheld = diagnostics.rank_sweep(
        blocks, range(1, 6), holdout=0, mode=None, random_state=0, tol=1e-5
    )
    assert unheld.suggested_rank == 3


def test_halves_agree_although_a_block_lacks_a_component(blocks, model):
    turned = {"y": blocks["y"], "x": blocks["x"]}
    halves = diagnostics.split_half(turned, 3, model=model, random_state=0)
    assert halves.score > 0.98
    assert sorted([*halves.results[0].coords["s"], *halves.results[1].coords["s"]]) == sorted(NAMES)
    # Here the halves differ in one block's own mode.
    mixed = blocks["y"].copy()
    mixed[::2] = mixed.values[::2, ::-1]
    assert not diagnostics.split_half({**blocks, "y": mixed}, 3, random_state=0).validated


def test_plots_the_report_and_the_command(blocks, model, tmp_path, capsys):
    pytest.importorskip("matplotlib")
    figure = ascpd.plot.factors(model, layout="overlay")
    (cells,) = (image.get_array() for axes in figure.axes for image in axes.images)
    np.testing.assert_allclose(cells, 100 * np.array(list(model.shares.values())))
    assert len(ascpd.plot.scores(model, color_by={"s": np.arange(40) % 2}).axes) >= 3
    assert ascpd.plot.convergence(model).axes[0].lines
    halves = diagnostics.split_half(blocks, 3, random_state=0, n_starts=1)
    ascpd.plot.report(model, tmp_path / "page.html", blocks, split_half=halves)
    page = (tmp_path / "page.html").read_text("utf-8")
    for text in ("Coupled model of rank 3", "Block y", "rank 3 is validated", "There are none."):
        assert text in page
    model.save(path := str(tmp_path / "m.npz"))
    assert main(["info", path]) == 0
    assert "block y" in capsys.readouterr().out
    assert main(["project", path, path]) != 0
    assert "not available" in capsys.readouterr().err


def test_held_out_entries_take_their_mirror_images_along():
    shape, box = (3, 30, 30, 30), (slice(None),) * 4
    hidden = SplitMask(shape, 0.2, 0, True, None, tied=[(1, 2, 3)])[box]
    np.testing.assert_array_equal(hidden, hidden.transpose(0, 2, 3, 1))
    np.testing.assert_array_equal(hidden, hidden.transpose(0, 2, 1, 3))
    assert hidden.mean() == pytest.approx(0.2, abs=0.02)
    hidden = np.asarray(cyclic_split(shape, 0.2, 0, (1,) * 4, [(1, 2, 3)])[1])
    np.testing.assert_array_equal(hidden, hidden.transpose(0, 2, 3, 1))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_sweep_and_halves_of_a_tied_tensor():
    (tensor,), _ = planted(["knn"], {"k": 16, "n": 12}, 2, noise=0.2, positive=True)
    named = xarray.DataArray(tensor + tensor.swapaxes(1, 2), dims=("k", "from", "to"))
    options = {"tied": [("from", "to")], "constraint": {"to": "nonnegative"}, "random_state": 0}
    sweep = diagnostics.rank_sweep(named, range(1, 5), n_starts=2, tol=1e-5, **options)
    assert sweep.suggested_rank == 2
    assert sweep.held_out_error[3] > sweep.held_out_error[1]
    halves = diagnostics.split_half(named, 2, **options)
    assert halves.validated
    np.testing.assert_array_equal(*halves.results[0].factors[1:])
    with pytest.raises(ValueError, match="mode 'from' is tied"):
        diagnostics.split_half(named, 2, mode="from", **options)
    assert diagnostics.rank_sweep(named, [1], mode="from", **options).split_mode is None


def test_the_command_ties_modes(tmp_path, capsys):
    (tensor,), _ = planted(["nnmm"], {"n": 5, "m": 4}, 2, weights=[[1, -1]])
    np.save(given := str(tmp_path / "x.npy"), tensor)
    saved = str(tmp_path / "m.npz")
    assert (
        main(
            ["fit", given, "-r", "2", "--tied", "0,1", "--tied", "2,3", "--seed", "0", "-o", saved]
        )
        == 0
    )
    assert "0,1 2,3" in capsys.readouterr().out
    assert checks.true_error(tensor, ascpd.load_result(saved)) < 1e-7
    assert main(["fit", given, "-r", "2", "--tied", "1,2"]) != 0
    assert "must have the same length" in capsys.readouterr().err


@pytest.mark.parametrize("normalize", [False, True])
def test_compat_gives_what_tensorly_gives(normalize):
    pytest.importorskip("tensorly")
    from tensorly.decomposition._cmtf_als import coupled_matrix_tensor_3d_factorization as theirs

    (tensor, matrix), _ = planted(["sab", "sc"], {"s": 12, "a": 7, "b": 6, "c": 5}, 3, noise=0.1)
    options = {"tol": 1e-10, "n_iter_max": 500, "normalize_factors": normalize}
    *ours, errors = compat.coupled_matrix_tensor_3d_factorization(tensor, matrix, 3, **options)
    *expected, their_errors = theirs(tensor, matrix, 3, **options)
    assert errors[-1] == pytest.approx(their_errors[-1], rel=1e-7)
    for found, wanted in zip(ours, expected, strict=True):
        assert type(found) is type(wanted)
        assert (found.weights == 1).all() != normalize
        checks.assert_same_model(found, wanted, 1e-4)
    np.testing.assert_array_equal(ours[0].factors[0], ours[1].factors[0])
    again = compat.coupled_matrix_tensor_3d_factorization(tensor, matrix, 3, init=ours[0])
    assert again[2][-1] == pytest.approx(errors[-1], rel=1e-6)
    with pytest.raises(ValueError, match="12 rows like tensor_3d"):
        compat.coupled_matrix_tensor_3d_factorization(tensor, matrix[1:], 3)
