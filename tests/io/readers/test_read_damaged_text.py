"""Damaged text gives an array or a one-line ValueError in our own words."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ascpd._io.readers import load

ENTRIES = b"1 1 1 0.5\n2 3 4 -1e3\n1 2 2 7\n"
SAMPLES = {
    "dense.tns": b"tensor\n3\n2 1 3\n1\n2.5\n-3\n4e1\n5\n6\n",
    "sparse.tns": b"sptensor\n3\n2 3 4\n3\n" + ENTRIES,
    "frostt.tns": ENTRIES,
    "cube.hdr": b"ENVI\nsamples = 3\nlines = 2\nbands = 4\ndata type = 2\ninterleave = bsq\n"
    b"header offset = 0\nbbl = {1, 0,\n1, 1}\ndata ignore value = 3\nwavelength = {1, 2, 3, 4}\n",
}
SPLINTERS = [
    *(bytes([byte]) for byte in b"\n\r\t -.,;#={}0e\0\xff"),
    *(
        b"nan",
        b"inf",
        b"1e999",
        b"1e300",
        b"9" * 25,
        b"\xff\xfe",
        b"\x1f\x8b\x08",
        b" 0 ",
        b"\n0\n",
    ),
]
EDITS = st.tuples(
    st.integers(0, 1000),
    st.sampled_from([0, 0, 1, 2, 9, 999]),
    st.sampled_from(SPLINTERS) | st.binary(max_size=3),
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("damaged")
    np.arange(24, dtype="<i2").tofile(folder / "cube.img")
    return folder


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("name", SAMPLES)
@settings(derandomize=True, deadline=None, max_examples=250, database=None)
@given(edits=st.lists(EDITS, min_size=1, max_size=3))
def test_array_or_clear_error(folder, name, edits):
    content = SAMPLES[name]
    for position, removed, inserted in edits:
        start = position % (len(content) + 1)
        content = content[:start] + inserted + content[start + removed :]
    (folder / name).write_bytes(content)
    refusal = None
    try:
        x = load(folder / name)
    except ValueError as error:
        refusal = error
    if refusal is None:
        corner = x[(slice(0, 5),) * x.ndim]
        assert corner.shape == tuple(min(length, 5) for length in x.shape)
        assert corner.dtype == x.dtype
    else:
        assert name in str(refusal)
        assert "\n" not in str(refusal)
        # load rewords every exception, so look beneath it for slips such as an IndexError.
        if not content.startswith((b"\x1f\x8b\x08", b"\xff\xfe")):
            assert refusal.__cause__ is None or type(refusal.__cause__) is ValueError


@pytest.mark.parametrize("name", ["dense.tns", "sparse.tns"])
def test_every_cut_before_the_last_value_is_refused(folder, name):
    for length in range(len(SAMPLES[name]) - 1):
        (folder / name).write_bytes(SAMPLES[name][:length])
        with pytest.raises(ValueError, match=name):
            load(folder / name)
