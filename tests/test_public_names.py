"""The public names are a promise, so changing them takes a change here and in the reference."""

import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

import ascpd

PUBLIC = {
    "ascpd": "ASCPD AdaCPD BrasCPD NALS CPResult CoupledResult Parafac2Result SparseTensor "
    "constraints couple datasets decompose from_table load load_result losses parafac2",
    "ascpd.compat": "constrained_parafac non_negative_parafac non_negative_parafac_hals parafac "
    "coupled_matrix_tensor_3d_factorization "
    "parafac2 randomised_parafac CP CP_NN CP_NN_HALS ConstrainedCP RandomizedCP",
    "ascpd.constraints": "Box Constraint Custom GroupLasso L1 L1Ball L2Ball Monotone NonNegative "
    "Orthogonal Ridge Simplex Smooth TopK Unimodal",
    "ascpd.datasets": "indian_pines synthetic",
    "ascpd.diagnostics": "DegeneracyWarning RankSweep contributions core_consistency "
    "degenerate_pairs explained_variance factor_match_score rank_sweep SplitHalf leverage "
    "slice_errors split_half",
    "ascpd.distributed": "decompose",
    "ascpd.estimators": "CP",
    "ascpd.fluorescence": "remove_scatter scatter_mask write_openfluor",
    "ascpd.losses": "Bernoulli Huber Loss Poisson Squared",
    "ascpd.preprocessing": "center scale",
    "ascpd.plot": "components convergence factors outliers rank_sweep report scores",
}
NAMES = [(module, name) for module, names in PUBLIC.items() for name in names.split()]
DOCS = Path(__file__).parents[1] / "docs"


def test_no_other_module_is_public():
    found = {module.name for module in pkgutil.walk_packages(ascpd.__path__, "ascpd.")}
    assert {name for name in found if "._" not in name} == set(PUBLIC) - {"ascpd"}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_module_exports_exactly_its_names(name):
    module = importlib.import_module(name)
    assert sorted(module.__all__) == sorted(PUBLIC[name].split())
    assert module.__doc__


@pytest.mark.parametrize(("module", "name"), NAMES)
def test_a_name_and_its_methods_have_docstrings(module, name):
    value = getattr(importlib.import_module(module), name)
    assert value.__doc__
    if inspect.isclass(value):
        assert not value.__doc__.startswith(f"{name}(")  # what a dataclass gets for want of one
        for key, member in vars(value).items():
            if not key.startswith("_") and (callable(member) or isinstance(member, property)):
                assert member.__doc__, key


def test_the_reference_has_every_name():
    text = (DOCS / "reference.md").read_text(encoding="utf-8")
    assert {name for _, name in NAMES} <= set(re.findall(r"`(\w+)[`(]", text))


@pytest.mark.parametrize(("module", "name"), NAMES)
def test_a_name_is_on_a_generated_page(module, name):
    if f"{module}.{name}" not in PUBLIC:  # a module has a page of its own
        page = DOCS / "api" / f"{module.rpartition('.')[2]}.md"
        lines = page.read_text(encoding="utf-8").splitlines()
        assert f"::: {module}" in lines or f"::: {module}.{name}" in lines


def test_the_docstring_explains_every_keyword():
    """The generated page takes the defaults from the signature, and the meanings from here."""
    lines = inspect.getdoc(ascpd.decompose).splitlines()
    explained = {name for line in lines for name in line.split(", ")}
    assert set(inspect.signature(ascpd.decompose).parameters) <= explained
