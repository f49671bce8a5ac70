"""Whatever is done to a file that we parse ourselves, it gives a tensor or a clear error."""

import gzip
import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from ascpd._io.readers import load

CUBE = np.arange(12.0).reshape(2, 3, 2)


def mat_file(compress=False, **variables):
    file = io.BytesIO()
    scipy.io.savemat(file, variables, do_compression=compress)
    return b"MATLAB 5.0".ljust(116) + file.getvalue()[116:]  # without the time of writing


def column(*items):
    cell = np.empty((len(items), 1), object)
    for row, item in enumerate(items):
        cell[row, 0] = item
    return cell


DATASET = {
    "data": CUBE[0],
    "include": column([1.0, 2], [2.0, 1]),
    "axisscale": column([], [5.0, 6]),
    "label": column(["ab", "cd", "ef"], ""),
}
SAMPLES = {
    "columns.txt": b"matrix\n2 \n2 3 \n1.5\n2\nNA\n4D0\n5\n6\n",
    "counted.tns": b"# c\n3 3\n2 3 4\n1 1 1 0.5\n2 3 4 -1e3\n1.0 2 2 7\n",
    "zero.tns": b"sptensor indices-start-at-zero\n2\n2 3\n2\n0 0 1\n1 2 NaN\n",
    "bare.tns.gz": b"1 1 1 0.5\n2 3 4 -1e3\n1 2 2 7\n",
    "nested.mat": mat_file(s={"x": column(CUBE, "text")}, z=1j),
    "compressed.mat": mat_file(True, X=CUBE, y=CUBE[0]),
    "sparse.mat": mat_file(A=scipy.sparse.csc_matrix(CUBE[0])),
    "sptensor.mat": mat_file(
        S={"subs": [[1.0, 2]], "vals": 3.0, "size": [2.0, 2], "type": "sparse"}
    ),
    "dataset.mat": mat_file(D=DATASET),
}
SPLINTERS = [*(bytes([byte]) for byte in b"\0\1\2\5\t\n\x0e\x1c\x85\xff -.,#09de"), b"\xff" * 4]


def mutated(content, rng):
    start = rng.integers(124 if content.startswith(b"MATLAB") else 0, len(content))
    splinter = SPLINTERS[rng.integers(len(SPLINTERS))]
    removed = rng.choice([len(splinter), 0, 8, len(content)], p=[0.7, 0.1, 0.1, 0.1])
    return content[:start] + splinter + content[start + removed :]


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_tensor_or_clear_error(tmp_path, name):
    rng, path = np.random.default_rng(0), tmp_path / name
    refusals, n_read = [], 0
    for _ in range(200):
        content = mutated(SAMPLES[name], rng)
        path.write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
        try:
            x = load(path)
        except ValueError as error:
            refusals.append(error)
        else:
            n_read += 1
            assert x[(slice(0, 3),) * x.ndim].shape == tuple(min(n, 3) for n in x.shape)
    assert n_read
    assert refusals
    for error in refusals:
        assert name in str(error)
        # load rewords every exception, so look beneath it for slips such as an IndexError.
        assert error.__cause__ is None or type(error.__cause__) is ValueError
