"""Time ascpd and other CP libraries to the same accuracy.

Needs ascpd and benchmarks/requirements.txt installed, and a machine that is otherwise idle.
Writes results.json (the raw runs), report.md and error_against_time.png. Cases that are not
run again keep their stored results.
"""

import argparse
import math
import sys
import time
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from peers import environment, figure, rules, tables
from peers.cases import Case, all_cases, prepare
from peers.our_runs import measure_ours
from peers.peer_runs import Workers, measure_peers
from peers.storage import DEFAULT_FOLDER, load_json, save_json
from peers.tables import Record


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help="miniatures of four cases")
    add("--data", type=Path, metavar="FOLDER", help="more real tensors: .npz files with the key X")
    add("--planc", type=Path, metavar="PATH", help="PLANC's distntf; its mpiexec must be on PATH")
    add("--cases", nargs="+", metavar="CASE", help="pines, cube10db, a file's stem in --data, ...")
    add("--out", type=Path, help="folder for results (benchmarks/out, or out/quick)")
    add("--exhaustive", action="store_true", help="run every seed of every peer to the end")
    add(
        "--published-seconds",
        type=float,
        default=0,
        help="also run each published method, with this time limit",
    )
    add = parser.add_mutually_exclusive_group().add_argument
    add("--peers-only", action="store_true", help="run the peers but not ascpd")
    add("--ours-only", action="store_true", help="run ascpd against the stored runs of the peers")
    add("--report-only", action="store_true", help="redraw the report from the stored runs")
    options = parser.parse_args()
    options.out = options.out or (DEFAULT_FOLDER / "quick" if options.quick else DEFAULT_FOLDER)
    if options.data and not any(options.data.glob("*.npz")):
        parser.error(f"--data: there are no .npz files in {options.data}")
    if options.planc and not options.planc.is_file():
        parser.error(f"--planc: there is no file {options.planc}")
    return options


def select_cases(options: argparse.Namespace, stored: dict[str, Record]) -> list[Case]:
    names, known = options.cases, {case.name: case for case in all_cases(options.data)}
    if options.ours_only:
        names = names or list(stored)
        if absent := [name for name in names if name not in stored]:
            sys.exit(f"{options.out} holds no runs of the peers on: {', '.join(absent)}")
    elif options.quick:
        names = names or ["pines100", "serology", "cube10db", "congruent"]
    if unknown := [name for name in names or [] if name not in known]:
        sys.exit(f"No case {', '.join(unknown)}: give its --data, or one of {', '.join(known)}")
    cases = [known[name] for name in names or known]
    return [case.shrunk() for case in cases] if options.quick else cases


def measure(
    case: Case, stored: Record | None, workers: Workers, options: argparse.Namespace
) -> Iterator[Record]:
    """Yield the case's record after the peers' turn, and again after ours."""
    data = prepare(case, options.out / "data", options.data)
    if options.ours_only and stored:
        if not math.isclose(stored["norm"], data.norm, rel_tol=1e-9):
            sys.exit(f"The stored runs of {case.name} used other data: run the peers again.")
        record = {**stored, "ours_rerun": environment.describe()}
    else:
        record = {
            "case": asdict(case),
            "norm": data.norm,
            "noise_floor": data.noise_floor,
            "quick": options.quick,
            "exhaustive": options.exhaustive,
            "environment": environment.describe(),
            **measure_peers(data, workers, options.planc, options.exhaustive),
        }
        yield record
    if not options.peers_only:
        target = rules.target_error(record["peers"])
        yield {**record, "ours": measure_ours(data, target, options.published_seconds)}


def main() -> None:
    options = parse_options()
    results = options.out / "results.json"
    if (options.ours_only or options.report_only) and not results.exists():
        sys.exit(f"{results} does not exist: run the peers first.")
    stored = load_json(results) if results.exists() else {}
    # Records from before PLANC was a peer followed other rules.
    stored = {name: record for name, record in stored.items() if "planc" in record}
    environment.free_the_threads()
    began = time.perf_counter()
    with Workers() as workers:
        for case in [] if options.report_only else select_cases(options, stored):
            print(f"{case.title} (at {time.perf_counter() - began:.0f} s)", file=sys.stderr)
            for record in measure(case, stored.get(case.name), workers, options):
                stored[case.name] = record
                save_json(results, stored)
    if not stored:
        sys.exit(f"{results} holds no runs: run the peers first.")

    records = sorted(stored.values(), key=tables.place)
    report = tables.report(records)
    (options.out / "report.md").write_text(report, encoding="utf-8")
    figure.draw(records, options.out / "error_against_time.png")
    print(report.partition("## Every solver")[0] + f"The full report is in {options.out}.")


if __name__ == "__main__":
    main()
