"""Time ascpd, pyttb, GenTen, ALTO and SparTen to the same Poisson or Bernoulli deviance.

Also measures how well the Poisson and Huber losses recover planted factors. Needs
benchmarks/requirements.txt installed, and a machine that is otherwise idle. A peer that is not
installed, or whose program is not named, is left out. Writes losses.json, with the peers' traces,
and losses.md. Cases and peers that are not run again keep their stored results.
"""

import argparse
import importlib.util
import subprocess
import sys
from pathlib import Path

from likelihoods import cases, our_runs, peer_runs, recovery, tables
from likelihoods.deviance import Judge
from likelihoods.job import Job
from likelihoods.settings import SETTINGS
from likelihoods.tables import Record
from peers import environment, rules
from peers.process import fresh_process
from peers.storage import DEFAULT_FOLDER, load_json, save_json

PARTS = (cases.POISSON, cases.BERNOULLI, "recovery")
PACKAGES = {"pyttb": "pyttb", "GenTen": "pygenten"}
LIBRARIES = (*tables.GENERAL, *tables.CP_APR)


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--data", type=Path, help="a folder with uber.npz and the rest, at any depth")
    add("--alto", type=Path, help="ALTO's program, cpd64")
    add("--sparten", type=Path, help="SparTen's program, Sparten_main")
    add("--cases", nargs="+", choices=cases.CASES, help="all that there is data for, by default")
    add("--parts", nargs="+", choices=PARTS, default=PARTS)
    add("--peers", nargs="+", choices=LIBRARIES, default=LIBRARIES)
    add("--cap", type=float, default=15, help="seconds for a run of pyttb, GenTen or ascpd (15)")
    add("--apr-cap", type=float, default=8, help="seconds for a run of ALTO or SparTen (8)")
    add("--peer-seeds", type=int, default=1, help="runs of each peer, whose median counts (1)")
    add("--out", type=Path, default=DEFAULT_FOLDER, help="folder for results (benchmarks/out)")
    only = parser.add_mutually_exclusive_group().add_argument
    only("--peers-only", action="store_true", help="run the peers but not ascpd")
    only("--ours-only", action="store_true", help="run ascpd against the stored runs of the peers")
    options = parser.parse_args()
    available = cases.available(options.data)
    if missing := [name for name in options.cases or [] if name not in available]:
        parser.error(f"--data must hold the tensors of {', '.join(missing)}")
    options.cases = [n for n in options.cases or available if cases.CASES[n].loss in options.parts]
    return options


def run_peers(name: str, judge: Judge, record: Record, options: argparse.Namespace) -> None:
    programs = {"ALTO": options.alto, "SparTen": options.sparten}
    for setting in SETTINGS[name]:
        library, program = setting.library, programs.get(setting.library)
        installed = library in PACKAGES and importlib.util.find_spec(PACKAGES[library])
        if library not in options.peers or not (program or installed):
            continue
        job = Job(judge, cases.CASES[name].dense, 0, options.apr_cap if program else options.cap)
        peers, failures = record["peers"], record["failures"]
        for stale, key in (peers, library), (failures, library), (record, "ours"):
            stale.pop(key, None)
        try:
            peers[library] = peer_runs.measure(setting, job, options.peer_seeds, program, peers)
        except (RuntimeError, ValueError, subprocess.CalledProcessError) as failure:
            # One peer's crash, or a loss that fails its check, should not cost the whole run.
            failures[library] = f"{library} is left out on {name}: {failure}"
            print(f"  {failures[library]}", file=sys.stderr)


def run_races(options: argparse.Namespace) -> dict[str, Record]:
    results = options.out / "losses.json"
    records = load_json(results) if results.exists() else {}
    for name in options.cases:
        print(name, file=sys.stderr)
        case = cases.CASES[name]
        judge = Judge(cases.load(case, options.data), case.loss)
        record = records.setdefault(name, {"peers": {}, "failures": {}})
        record["estimated"] = judge.estimated
        if not options.ours_only:
            run_peers(name, judge, record, options)
            save_json(results, records)
        if record["peers"] and not options.peers_only:
            job, target = (
                Job(judge, case.dense, 0, options.cap),
                rules.target_error(record["peers"]),
            )
            with fresh_process() as process:
                record["ours"] = process.submit(our_runs.measure, job, target).result()
            save_json(results, records)
    return records


def main() -> None:
    options = parse_options()
    options.out.mkdir(parents=True, exist_ok=True)
    stored = run_races(options)
    records = {name: record for name, record in stored.items() if record["peers"]}
    sections = [f"# Losses\n\n{environment.describe()}\n", tables.RULES]
    sections += [f"{text}\n" for record in stored.values() for text in record["failures"].values()]
    for loss in PARTS[:2]:
        if found := {n: record for n, record in records.items() if cases.CASES[n].loss == loss}:
            sections.append(f"## {loss.capitalize()}, rank {cases.RANK}\n")
            if raced := {name: record for name, record in found.items() if "ours" in record}:
                sections.append(tables.times(raced))
            sections.append(f"The lowest half-deviances:\n\n{tables.deviances(found)}")
    if "recovery" in options.parts and not options.peers_only:
        sections.append(f"## Recovery\n\n{recovery.table()}")
    report = "\n".join(sections)
    (options.out / "losses.md").write_text(report, encoding="utf-8")
    print(report)


if __name__ == "__main__":
    main()
