"""Real MPI jobs on this machine. A launch is slow, so each runs many checks."""

import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import ascpd
from helpers.checks import assert_same_model
from helpers.processes import child_environment
from helpers.tensors import low_rank

SEARCH_PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
MPIEXEC = shutil.which("mpiexec", path=SEARCH_PATH)
pytestmark = pytest.mark.skipif(not (MPIEXEC and find_spec("mpi4py")), reason="needs MPI")

CHECKS = [
    "nals_along_every_axis",
    "quality_of_auto_and_ascpd",
    "empty_slabs",
    "holes_in_different_layouts",
    "compressed_tensors_in_different_layouts",
    "one_slab_streamed_and_one_turned",
    "streamed_slabs_are_read_three_times",
    "holes_in_one_slab",
    "constraints_across_the_split",
    "checkpoints",
    "one_process_stops_all",
    "errors_at_validation",
    "starts_that_differ",
    "threads_share_what_is_allowed",
    "named_modes_in_another_order",
    "error_in_a_callback",
    "error_in_a_read",
    "interrupt_within_an_exchange",
    "a_shared_file_and_mask",
    "listed_entries",
    "a_shared_file_of_entries",
    "other_losses",
    "a_communicator_of_ones_own",
]


def launch(processes, folder, *arguments):
    command = [MPIEXEC, "-n", str(processes), sys.executable, "-m", *arguments]
    # With more processes than cores, one that spins while it waits keeps the others from working.
    environment = {**child_environment(), "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"}
    with subprocess.Popen(
        command, cwd=folder, env=environment, text=True,
        stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
    ) as job:  # fmt: skip
        try:
            output, errors = job.communicate(timeout=180)
        except subprocess.TimeoutExpired:
            job.terminate()  # mpiexec passes it on, which it could not do with a kill
            pytest.fail(f"the job hung: {job.communicate(timeout=30)}")
    return job.returncode, output, errors


@pytest.mark.parametrize("processes", [2, 3])
def test_jobs(processes, tmp_path):
    code, output, errors = launch(processes, tmp_path, "mpi_checks", *CHECKS)
    assert code == 0, output + errors
    assert output.splitlines() == [f"passed {name}" for name in CHECKS]


def test_the_command(tmp_path):
    tensor = low_rank((30, 19, 17), 3)
    np.save(tmp_path / "x.npy", tensor)
    flags = "fit x.npy --mpi -r 3 --method nals --max-iter 3 --seed 0 -o model.npz --json"
    code, output, errors = launch(2, tmp_path, "ascpd", *flags.split())
    assert code == 0, errors
    expected = ascpd.decompose(tensor, 3, method="nals", max_iter=3, random_state=0)
    assert json.loads(output)["relative_error"] == pytest.approx(expected.relative_error)
    assert_same_model(ascpd.load_result(tmp_path / "model.npz"), expected)


def test_the_command_reports_one_processs_error_once(tmp_path):
    mask = np.ones((30, 19, 17))
    mask[-1, -1, -1] = 2
    np.save(tmp_path / "x.npy", mask)
    flags = "fit x.npy --mpi -r 3 --mask x.npy"
    code, _, errors = launch(2, tmp_path, "ascpd", *flags.split())
    assert code != 0
    assert errors.count("process 1 failed: mask must hold only") == 1
