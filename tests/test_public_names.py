"""The public names are a promise, so changing them takes a change here and in the reference."""

import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

import ascpd

PUBLIC = {
    "ascpd": "ASCPD AdaCPD BrasCPD NALS CPResult SparseTensor constraints datasets decompose "
    "from_table load load_result",
    "ascpd.compat": "constrained_parafac non_negative_parafac non_negative_parafac_hals parafac "
    "randomised_parafac CP CP_NN CP_NN_HALS ConstrainedCP RandomizedCP",
    "ascpd.constraints": "Box Constraint Custom GroupLasso L1 L1Ball L2Ball Monotone NonNegative "
    "Orthogonal Ridge Simplex Smooth TopK Unimodal",
    "ascpd.datasets": "indian_pines synthetic",
    "ascpd.diagnostics": "DegeneracyWarning RankSweep core_consistency degenerate_pairs "
    "explained_variance factor_match_score rank_sweep SplitHalf leverage slice_errors split_half",
    "ascpd.distributed": "decompose",
    "ascpd.estimators": "CP",
    "ascpd.fluorescence": "scatter_mask write_openfluor",
    "ascpd.preprocessing": "center scale",
    "ascpd.plot": "components convergence factors outliers rank_sweep report",
}
NAMES = [(module, name) for module, names in PUBLIC.items() for name in names.split()]
REFERENCE = Path(__file__).parents[1] / "docs" / "reference.md"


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
    mentioned = set(re.findall(r"`(\w+)[`(]", REFERENCE.read_text(encoding="utf-8")))
    assert {name for _, name in NAMES} <= mentioned


def test_the_reference_has_every_keyword_with_its_default():
    text = REFERENCE.read_text(encoding="utf-8").replace('"', "'")
    for keyword in inspect.signature(ascpd.decompose).parameters.values():
        if keyword.kind is keyword.KEYWORD_ONLY:
            assert f"| `{keyword.name}` | `{keyword.default!r}` |" in text
