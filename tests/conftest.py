"""Makes sure that the tests import the built package, not the checkout's source folder."""

import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[1]

# `python -m pytest` puts the current folder first on the path.
if not any(path.suffix in (".so", ".pyd") for path in (CHECKOUT / "ascpd").glob("_native.*")):
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != CHECKOUT]


@pytest.fixture(autouse=True, scope="session")
def _outside_the_checkout(tmp_path_factory):
    """Subprocesses that tests start would import the source folder from the checkout."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("cwd"))
        yield
