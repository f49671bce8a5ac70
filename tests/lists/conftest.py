from contextlib import contextmanager

import pytest

from ascpd._data.sparse import arithmetic


@pytest.fixture
def forced(monkeypatch):
    """A context in which fits take the "dense" or the "sparse" arithmetic, whatever it costs."""

    @contextmanager
    def force(kind):
        with monkeypatch.context() as patch:
            patch.setattr(arithmetic, "suits_a_list", lambda *_: kind == "sparse")
            yield

    return force
