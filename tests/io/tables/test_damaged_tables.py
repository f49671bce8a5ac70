"""Tables that are cut, mutated or past the limits give a tensor or a clear error."""

import gzip
import os
import random
import traceback
import zipfile

import numpy as np
import pytest

import ascpd
from helpers.processes import run_script

openpyxl = pytest.importorskip("openpyxl")
pytest.importorskip("pandas")
pytest.importorskip("pyarrow")

MATRIX = b"Run 1\nem;Ex 250nm;Ex 260nm;Ex 270nm\nnm;;;\n300;1,5;2;3\n302,5;4;NA;6e2\n305;9;8;1\n"
NAMED = b'id,a,b\n"x y",1.5,2\nz,-3,\nw,4,7\n'
BARE = b"0.5 2.5 1.5 3\n4.5 1.5 2.5 1\n1.5 0.5 7.5 2\n"
LISTED = b"a,b,v\n1,5,0.5\n1,6,1\n2,5,2\n2,6,3\n"
LONG = b'Title\na,b,v\n007,15/01/2024,1.5\n"x",03/02/2024 10:30,\n007,3 Feb 2024,-2e3\n'
PIECES = [b"", *(bytes([c]) for c in b'\n\r\t,;" .-09e\0\xff'), b"nan", b"inf", b"1e999", b"9" * 30]
ROUNDS = int(os.environ.get("ASCPD_MUTATIONS", 300))


def mutated(content, rng):
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(len(content) + 1)
        end = start + rng.choice([0, 0, 1, 1, 1, 3, 10, len(content)])
        content = content[:start] + rng.choice([*PIECES, content[start:end] * 2]) + content[end:]
    return content


def outcome(read, path):
    """The number of modes, or "refused" for an error that our own checks raised."""
    try:
        tensor = read(path)
    except ValueError as error:
        message, cause = str(error), error.__cause__
    else:
        shape = np.asarray(tensor).shape
        assert all(
            c is None or len(c) == n for c, n in zip(tensor.coords or (), shape, strict=False)
        )
        return len(shape)
    assert path.name in message
    if path.suffix == ".csv" and cause is not None:
        assert type(cause) in (ValueError, UnicodeDecodeError, UnicodeError), path.read_bytes()
        assert (
            traceback.extract_tb(cause.__traceback__)[-1].line.startswith("raise")
            or type(cause) is not ValueError
        ), path.read_bytes()
    return "refused"


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("content", [MATRIX, NAMED, BARE, LISTED, LONG], ids=range(5))
def test_mutated_text(tmp_path, content):
    read = (lambda path: ascpd.from_table(path, ["a", "b"], "v")) if content is LONG else ascpd.load
    rng, path, outcomes = random.Random(0), tmp_path / "t.csv", set()
    for _ in range(ROUNDS):
        path.write_bytes(mutated(content, rng))
        outcomes.add(outcome(read, path))
    assert outcomes == {2, "refused"}


def save_workbook(path, edit):
    """Save a small workbook, with `edit` applied to the XML of its sheet."""
    book = openpyxl.Workbook()
    for row in [[None, 250, 260], [300, 1.5, 2], [310, 3, 4]]:
        book.active.append(row)
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, edit(content) if "worksheets/" in name else content)
    return path


def test_a_workbook_with_untidy_zip_headers(tmp_path):
    path = save_workbook(tmp_path / "t.xlsx", lambda xml: xml)
    content = bytearray(path.read_bytes())
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            content[member.header_offset + 10] ^= 1  # its time now differs from the directory's
    path.write_bytes(content)
    assert np.asarray(ascpd.load(path)).tolist() == [[1.5, 2], [3, 4]]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_mutated_workbooks(tmp_path):
    rng, path, outcomes = random.Random(0), tmp_path / "t.xlsx", set()
    for _ in range(ROUNDS // 10):
        save_workbook(path, lambda xml: mutated(xml, rng) if rng.random() < 0.8 else xml)
        outcomes.add(outcome(ascpd.load, path))
        path.write_bytes(mutated(path.read_bytes(), rng))
        outcomes.add(outcome(ascpd.load, path))
    assert outcomes == {2, "refused"}


@pytest.mark.skipif(not os.path.exists("/proc/self/statm"), reason="needs Linux's memory cap")
def test_files_past_the_limits_are_refused_under_a_memory_cap(tmp_path):
    def with_row(row):
        return lambda xml: xml.replace(b"</sheetData>", row + b"</sheetData>")

    save_workbook(tmp_path / "packed.xlsx", with_row(b"<row/>" * 5_000_000))
    save_workbook(
        tmp_path / "far.xlsx", with_row(b'<row r="99999"><c r="XFD99999"><v>1</v></c></row>')
    )
    (tmp_path / "packed.csv.gz").write_bytes(gzip.compress(b"1,2,3\n" * 2_000_000) * 500)
    (tmp_path / "ragged.csv").write_text("1," * 50_000 + "\n" + "1,2\n" * 50_000)
    for name, step in (("apart", 50), ("chained", 49)):
        (tmp_path / name).mkdir()
        for number in range(20):
            labels = [str(number * step + at) for at in range(50)]
            rows = [",".join(["", *labels]), *(label + ",1" * 50 for label in labels)]
            (tmp_path / name / f"{number}.csv").write_text("\n".join(rows))
    script = """
        import resource, ascpd, openpyxl, scipy.sparse.csgraph
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 2**28, -1))
        for name in ["packed.xlsx", "far.xlsx", "packed.csv.gz", "ragged.csv", "apart", "chained"]:
            try:
                ascpd.load(name)
            except ValueError as error:
                print(error)
    """
    causes = ["unpack to", "cells", "MB or more", "cells", "shares no label", "too few labels"]
    for cause, message in zip(causes, run_script(script, tmp_path).splitlines(), strict=True):
        assert cause in message


@pytest.mark.skipif(not os.path.exists("/proc/self/statm"), reason="needs Linux's memory cap")
def test_a_matrix_takes_little_memory_or_is_refused(tmp_path):
    rows = "".join(f"{n % 7}.5,{n % 3}," * 250 + "1\n" for n in range(100))
    for name, repeats in (("fits.csv", 40), ("large.csv", 600)):
        (tmp_path / name).write_text(rows * repeats)
    script = """
        import resource, ascpd
        ascpd.load("fits.csv", labels="none")  # with all its imports
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 2**27, -1))
        print(ascpd.load("fits.csv", labels="none").shape)
        try:
            ascpd.load("large.csv", labels="none")
        except ValueError as error:
            print(error)
    """
    shape, refusal = run_script(script, tmp_path).splitlines()
    assert shape == "(4000, 501)"
    assert "memory" in refusal
