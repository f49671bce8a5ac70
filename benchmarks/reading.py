"""The time and memory that `load` takes for a large matrix in CSV, beside pandas.

Each reader runs in a process of its own. Times are processor seconds, with the imports, and are
the least of several runs. Both readers import from bytecode, as installed packages do.
The system's part is shown too, since a virtual machine may charge much for fresh memory.
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

READERS = {
    "ascpd": "import ascpd; np.asarray(ascpd.load(path))",
    "pandas": "import pandas; pandas.read_csv(path, index_col=0).to_numpy()",
}
LABELS = {"numbers": "{}", "text": "gene_{}", "quoted": '"Sample {}"', "accented": "Größe {}"}
LABELS |= {"cased": "Sample_s{}", "codes": "{}_at"}
# The peak in getrusage would count the parent's memory too.
MEASURE = """
import os, re, sys, time, numpy as np
path = sys.argv[1]
{}
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(time.process_time(), os.times().system, 1024 * int(peak))
"""


def write_matrix(path: Path, rows: int, columns: int, digits: int, label: str) -> None:
    """Random numbers with a hole in a hundred. A few thousand are drawn, to write faster."""
    rng = np.random.default_rng(0)
    cells = np.array([f"{x:.{digits}g}" for x in rng.normal(size=9900)] + [""] * 100, object)
    with path.open("w", encoding="utf-8") as file:
        file.write("".join(f",c{column}" for column in range(columns)) + "\n")
        for start in range(0, rows, step := max(1, 100_000 // columns)):
            block = rng.choice(cells, (min(step, rows - start), columns)).tolist()
            file.writelines(
                f"{label.format(n)},{','.join(row)}\n" for n, row in enumerate(block, start)
            )


def measure(code: str, path: Path) -> tuple[float, ...]:
    """The seconds, the system's part of them, and the peak bytes of one run."""
    command = [sys.executable, "-c", MEASURE.format(code), path]
    env = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(path.with_name("bytecode"))}
    output = subprocess.check_output(command, cwd=path.parent, env=os.environ | env)
    return tuple(map(float, output.split()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=20_000_000)
    parser.add_argument("--columns", type=int, nargs="+", default=[10, 1000])
    parser.add_argument("--digits", type=int, nargs="+", default=[6, 17])
    parser.add_argument("--labels", nargs="+", choices=LABELS, default=["numbers", "text"])
    parser.add_argument("--runs", type=int, default=2)
    arguments = parser.parse_args()
    print("| matrix | digits | row labels | " + " | ".join(READERS) + " |\n" + "| --- " * 5 + "|")
    cases = itertools.product(arguments.columns, arguments.digits, arguments.labels)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "matrix.csv")
        write_matrix(path, 100_000, 10, 6, "{}")
        for code in READERS.values():
            measure(code, path)  # writes the bytecode
        for columns, digits, labels in cases:
            write_matrix(path, rows := arguments.cells // columns, columns, digits, LABELS[labels])
            line = f"| {rows:,} × {columns:,} | {digits} | {labels} |"
            for code in READERS.values():
                seconds, system, peak = min(measure(code, path) for _ in range(arguments.runs))
                line += f" {seconds:.1f} s ({system:.1f} system), {peak / 1e6:.0f} MB |"
            print(line, flush=True)


if __name__ == "__main__":
    main()
