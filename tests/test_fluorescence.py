"""Removing the scatter, and files for OpenFluor."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ascpd
from ascpd.fluorescence import remove_scatter, scatter_mask, write_openfluor

xarray = pytest.importorskip("xarray")

EM, EX = np.arange(280, 720, 5), np.arange(250, 460, 50)
FACTORS = [np.random.default_rng(0).random((length, 2)) for length in (3, len(EM), len(EX))]
VALUES = np.einsum("ir,jr,kr->ijk", *FACTORS)


def labelled(em="emission", ex="excitation"):
    return xarray.DataArray(VALUES, {em: EM, ex: EX}, ["sample", em, ex])


def test_the_bands_lie_where_the_light_scatters():
    at_350 = scatter_mask(labelled())[0, :, 2]  # where water's Raman line is at 397 nm
    assert EM[at_350].tolist() == [*range(370, 390, 5), *range(410, 685, 5)]
    only_raman = scatter_mask(labelled(), rayleigh=None, second_order=None, raman=3)[0, :, 2]
    assert EM[~only_raman].tolist() == [395, 400]


def test_the_modes_are_found_by_name_wavelength_or_argument():
    expected = scatter_mask(labelled())
    assert expected.shape == (1, len(EM), len(EX))
    assert_array_equal(scatter_mask(labelled("Em (nm)", "EX").T), expected.T)
    assert_array_equal(
        scatter_mask(labelled("a", "b").transpose("sample", "b", "a")), expected.swapaxes(1, 2)
    )
    assert_array_equal(scatter_mask(labelled("a", "b").T, emission="a", excitation=0), expected.T)
    assert_array_equal(scatter_mask(VALUES, emission=EM, excitation=EX), expected)


@pytest.mark.parametrize(
    ("tensor", "options", "message"),
    [
        (VALUES, {}, "needs wavelengths in nm, but mode 1 has no labels"),
        (labelled().assign_coords(emission=EM / 1000), {}, "needs wavelengths in nm"),
        (labelled("a", "b")[:, :9], {}, "cannot tell which modes"),
        (labelled(), {"emission": 2}, "different modes"),
        (labelled(), {"emission": EM[1:]}, "length of exactly one mode"),
        (labelled(), {"raman": -1}, "raman must be"),
        (labelled(), {"rayleigh": 500}, "leave nothing"),
    ],
)
def test_refusals_name_the_cause(tensor, options, message):
    with pytest.raises(ValueError, match=message):
        scatter_mask(tensor, **options)


def test_an_openfluor_file(tmp_path):
    model = ascpd.decompose(labelled()[:, ::-1], 2, constraint="nonnegative", random_state=0)
    write_openfluor(model, tmp_path / "m.txt", name="Bay", description="two\tlines\nof text")
    lines = (tmp_path / "m.txt").read_text().splitlines()
    assert [at for at, line in enumerate(lines) if line.startswith("#")] == [0, 1, 2, 20, 21, 22]
    header = dict(line.split("\t") for line in lines[3:20])
    assert (header["name"], header["nSample"], header["doi"]) == ("Bay", "3", "")
    assert (header["description"], header["constraints"]) == ("two lines of text", "non-negativity")
    cells = np.array([line.split("\t") for line in lines[23:]])
    assert cells[:, 0].tolist() == ["Ex"] * len(EX) + ["Em"] * len(EM)
    assert_array_equal(cells[:, 1].astype(float), [*EX, *EM])
    spectra = [factor / factor.max(axis=0) for factor in (model.factors[2], model.factors[1][::-1])]
    assert_allclose(cells[:, 2:].astype(float), np.vstack(spectra), atol=1e-8)


@pytest.mark.parametrize(
    ("factors", "fields", "message"),
    [
        ([FACTORS[0], FACTORS[1] - 0.5, FACTORS[2]], {}, "component 0 of model is negative"),
        (FACTORS[1:], {}, "three modes"),
        (FACTORS, {"author": "A"}, "no field 'author'"),
        (FACTORS, {"description": "x" * 257}, "at most 256"),
    ],
)
def test_a_refused_model_writes_nothing(tmp_path, factors, fields, message):
    with pytest.raises((ValueError, TypeError), match=message):
        write_openfluor(factors, tmp_path / "m.txt", emission=EM, excitation=EX, **fields)
    assert not list(tmp_path.iterdir())


def test_scatter_is_missing_and_what_lies_below_it_is_zero():
    given = labelled()
    cleaned = remove_scatter(given)
    at_350 = cleaned.sel(sample=1, excitation=350)
    assert EM[at_350 == 0].tolist() == list(range(280, 335, 5))
    assert EM[at_350 > 0].tolist() == [*range(370, 390, 5), *range(410, 685, 5)]
    assert_array_equal(cleaned.values[cleaned > 0], VALUES[cleaned > 0])
    assert_array_equal(given, np.einsum("ir,jr,kr->ijk", *FACTORS))
    xarray.testing.assert_identical(remove_scatter(given.T), cleaned.T)
    xarray.testing.assert_identical(remove_scatter(given[0]), cleaned[0])
    assert_array_equal(remove_scatter(VALUES, emission=EM, excitation=EX), cleaned)
    assert not (remove_scatter(given, rayleigh=None) == 0).any()


def test_zeros_fill_what_an_instrument_skips_but_not_what_was_never_measured():
    mask = np.broadcast_to(EM[:, None] > EX, VALUES.shape).copy()
    mask[0], mask[1, :, 3], mask[2, 4] = False, False, False
    expected = remove_scatter(labelled()).values
    expected[0], expected[1, :, 3], expected[2, 4] = np.nan, np.nan, np.nan
    assert_array_equal(remove_scatter(labelled(), mask=mask), expected)


def two_substances_that_go_together():
    """One component can describe both, at the price of emitting at 360 nm when excited at 420."""
    em, ex = np.arange(300, 560, 5.0), np.arange(250, 455, 5.0)
    emitted = np.exp(-(((em[:, None] - [360, 500]) / 30) ** 2))
    absorbed = np.exp(-(((ex[:, None] - [280, 420]) / 25) ** 2))
    values = np.multiply.outer(np.arange(1, 5), emitted * [1, 0.15] @ absorbed.T)
    return xarray.DataArray(values, {"em": em, "ex": ex}, ["sample", "em", "ex"])


def test_a_component_that_cannot_fluoresce_is_prevented_or_named(tmp_path):
    eems, options = two_substances_that_go_together(), {"constraint": "nonnegative"}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sound = ascpd.decompose(remove_scatter(eems), 1, random_state=0, **options)
        write_openfluor(sound, tmp_path / "sound.txt")
    assert sound.to_tensor(labelled=True).sel(em=360, ex=420).max() < 1e-3

    with pytest.warns(UserWarning, match="component 0"):
        ghost = ascpd.decompose(
            eems, 1, mask=scatter_mask(eems), shrinkage=0, random_state=0, **options
        )
    assert "which no fluorophore has" in ghost.doubts[0]
    for model, expected in ((ghost, ghost.doubts), (ghost.factors, ghost.doubts[:1])):
        with pytest.warns(UserWarning, match="component 0") as caught:
            write_openfluor(model, tmp_path / "m.txt", emission=eems.em, excitation=eems.ex)
        assert tuple(str(warning.message) for warning in caught) == expected


@pytest.mark.filterwarnings("error")
def test_a_dye_whose_spectra_overlap_is_a_fluorophore(tmp_path):
    nm = np.arange(400.0, 600)
    emitted, absorbed = (np.exp(-0.5 * ((nm[:, None] - peak) / 15) ** 2) for peak in (512, 494))
    factors = [np.ones((3, 1)), emitted[1:], absorbed]
    write_openfluor(factors, tmp_path / "m.txt", emission=nm[1:], excitation=nm)
    assert "Em\t512\t1.00000000" in (tmp_path / "m.txt").read_text()
