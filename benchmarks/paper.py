"""Rerun the experiments of Siaminou and Liavas (arXiv:2109.13964), and draw their figures."""

import argparse
import json
import multiprocessing
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from peers import environment
from reproduction import averaging, reference_table, report
from reproduction.experiments import EXPERIMENTS, Experiment, run_trial
from threadpoolctl import threadpool_limits

from ascpd._util.threads import usable_cores


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be at least 1, got {text}")
    return int(text)


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add, names = parser.add_argument, [experiment.name for experiment in EXPERIMENTS]
    add("--trials", type=positive, help="default: 10, or 5 with --reference")
    add("--iterations", type=positive, help="full iterations; default: 5 to 20, by experiment")
    add("--paviau", metavar="FILE", help="the PaviaU cube; default: a synthetic one of its shape")
    add("--only", nargs="+", choices=names, default=names, metavar="NAME", help=", ".join(names))
    add("--workers", type=positive, default=min(2, usable_cores()), help="trials at a time")
    add("--shrink", type=positive, default=1, help="divide each mode's length, for a quick look")
    add("--out", type=Path, default=Path(__file__).parent / "out" / "paper")
    mode = parser.add_mutually_exclusive_group().add_argument
    mode("--redraw", action="store_true", help="only report on the results saved in --out")
    mode("--reference", action="store_true", help="compare with stored reference errors instead")
    targets = list(averaging.TARGETS)
    mode(
        "--average",
        nargs="*",
        metavar="CASE",
        help=f"time ASCPD(average=True) beside TensorLy instead, on: {', '.join(targets)}",
    )
    add("--dtype", choices=["float32", "float64"], default="float32", help="of both, in --average")
    options = parser.parse_args()
    if unknown := set(options.average or []) - set(targets):
        parser.error(f"--average: there is no case {', '.join(sorted(unknown))}")
    if options.paviau and not Path(options.paviau).exists():
        parser.error(f"--paviau: there is no file {options.paviau}")
    if options.reference and options.shrink > 1:
        parser.error("the reference errors are for the whole tensors; leave out --shrink")
    if options.redraw and not any(options.out.glob("*.json")):
        parser.error(f"--redraw: there are no saved results in {options.out}")
    return options


def use_one_thread() -> None:
    threadpool_limits(1)


def run(experiment: Experiment, options: argparse.Namespace, pool: Executor, path: Path) -> None:
    experiment = replace(
        experiment,
        iterations=options.iterations or experiment.iterations,
        file=options.paviau if experiment.data == "paviau" else None,
        shrink=options.shrink,
    )
    trials = list(pool.map(partial(run_trial, experiment), range(options.trials or 10)))
    record = {
        "experiment": asdict(experiment),
        "workers": min(options.workers, len(trials)),
        "machine": environment.describe(),
        "trials": trials,
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(".part")
    unfinished.write_text(json.dumps(record))
    unfinished.replace(path)


def check_reference(options: argparse.Namespace, pool: Executor) -> None:
    for row in reference_table.ROWS:
        if row.experiment.name in options.only:
            rerun = partial(reference_table.rerun, row, limit=options.iterations)
            runs = list(pool.map(rerun, range(options.trials or 5)))
            print(reference_table.comparison(row, runs), flush=True)


def main() -> None:
    options = parse()
    if not options.redraw:
        print(environment.describe(), flush=True)
    if options.average is not None:
        names = options.average or list(averaging.TARGETS)
        print(averaging.comparison(options.out.parent / "data", options.dtype, names))
        return
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(options.workers, context, use_one_thread) as pool:
        if options.reference:
            check_reference(options, pool)
            return
        for experiment in (item for item in EXPERIMENTS if item.name in options.only):
            path = options.out / f"{experiment.name}.json"
            if not options.redraw:
                run(experiment, options, pool, path)
            if path.exists():
                record = json.loads(path.read_text())
                print(report.summary(record), flush=True)
                report.draw(record, path.with_suffix(".png"))
    print(f"\nFigures and raw results are in {options.out}")


if __name__ == "__main__":
    main()
