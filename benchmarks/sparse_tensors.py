"""Time ascpd, GenTen, SPLATT and ALTO to the same accuracy on sparse tensors.

Also measures memory and scaling, and completion if the folder of data has movielens.npz. Needs
benchmarks/requirements.txt installed, and a machine that is otherwise idle. A peer that is not
installed, or whose program is not named, is left out. Writes sparse.json and sparse.md.
"""

import argparse
import importlib.util
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from pathlib import Path

from lists import cases, completion, growth, race, rivals
from peers import environment, rules
from peers.process import fresh_process
from peers.rules import Run
from peers.storage import DEFAULT_FOLDER, load_json, save_json

import ascpd

PARTS = ("unconstrained", "nonnegative", "growth", "completion")


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--data", type=Path, help="a folder of .npz files with indices, values and shape")
    add("--splatt", type=Path, help="SPLATT's program")
    add("--splatt-admm", type=Path, help="that of its branch wip/ao-admm, which has constraints")
    add("--alto", type=Path, help="ALTO's program, cpd64")
    add("--cases", nargs="+", metavar="CASE", help="flights, or the names of files in --data")
    add("--parts", nargs="+", choices=PARTS, default=PARTS)
    add("--quick", action="store_true", help="five iterations of the peers, and a small tensor")
    add("--ours-only", action="store_true", help="run ascpd against the stored runs of the peers")
    add("--out", type=Path, help="folder for results (benchmarks/out, or out/quick)")
    options = parser.parse_args()
    options.out = options.out or (DEFAULT_FOLDER / "quick" if options.quick else DEFAULT_FOLDER)
    options.cases = options.cases or cases.names(options.data)
    return options


def peers_of(
    part: str,
    tensor: ascpd.SparseTensor,
    file: Path,
    process: Executor,
    options: argparse.Namespace,
) -> dict[str, Callable[[int], Run]]:
    iterations = 5 if options.quick else rules.PEER_ITERATIONS
    peers: dict[str, Callable[[int], Run]] = {}
    if part == "nonnegative" and options.splatt_admm:
        program = options.splatt_admm
        peers["SPLATT"] = lambda seed: rivals.splatt(
            program, file, seed, iterations, "--con=nonneg"
        )
    if part == "unconstrained" and options.alto:
        peers["ALTO"] = partial(rivals.alto, options.alto, file, iterations=iterations)
    if part == "unconstrained" and options.splatt:
        peers["SPLATT"] = partial(rivals.splatt, options.splatt, file, iterations=iterations)
    if peers and not file.exists():
        rivals.write_frostt(tensor, file)
    if part == "unconstrained" and importlib.util.find_spec("pygenten"):
        peers["GenTen"] = partial(rivals.genten, process, tensor, iterations=iterations)
    return peers


def run_races(options: argparse.Namespace) -> list[str]:
    results = options.out / "sparse.json"
    stored = load_json(results) if results.exists() else {}
    records: dict[str, dict[str, race.Record]] = {p: {} for p in PARTS[:2] if p in options.parts}
    for name in (name for name in options.cases if records and name != cases.RATINGS):
        tensor = cases.load(name, options.data)
        with tempfile.TemporaryDirectory(prefix="ascpd-benchmark-") as scratch:
            for part in records:
                key = f"{name}, {part}"
                print(key, file=sys.stderr)
                if options.ours_only:
                    peers = stored.get(key, {}).get("peers")
                else:
                    with fresh_process() as process:
                        file = Path(scratch, "x.tns")
                        peers = race.measure_peers(peers_of(part, tensor, file, process, options))
                if not peers:
                    continue
                constraint = None if part == "unconstrained" else part
                ours = race.measure_ours(tensor, constraint, rules.target_error(peers))
                stored[key] = records[part][name] = {"peers": peers, **ours}
                save_json(results, stored)
    titles = {part: f"## {part.capitalize()}, rank {cases.RANK}\n\n" for part in records}
    return [titles[part] + race.table(found) for part, found in records.items() if found]


def main() -> None:
    options = parse_options()
    options.out.mkdir(parents=True, exist_ok=True)
    sections = [f"# Sparse tensors\n\n{environment.describe()}\n", *run_races(options)]
    if "growth" in options.parts:
        sizes = (500_000, 10_000) if options.quick else (50_000_000, 1_000_000)
        sections.append("## Memory and scaling\n\n" + growth.table(*sizes))
    if "completion" in options.parts and cases.RATINGS in options.cases:
        ratings = cases.load(cases.RATINGS, options.data)
        sections.append("## Completion\n\n" + completion.table(ratings))
    report = "\n".join(sections)
    (options.out / "sparse.md").write_text(report, encoding="utf-8")
    print(report)


if __name__ == "__main__":
    main()
