"""The scatter mask, and files for OpenFluor."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ascpd
from ascpd.fluorescence import scatter_mask, write_openfluor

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
