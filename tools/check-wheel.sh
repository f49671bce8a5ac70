#!/usr/bin/env bash
# Runs a wheel as a user would get it: outside the checkout and with no compiler on the PATH,
# with the oldest and the newest NumPy and SciPy, and on an emulated CPU without AVX2.
# Then installs the checkout's HEAD from its git URL.
set -euo pipefail
wheel=$(realpath "$1")
checkout=$(realpath "$(dirname "$0")/..")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

"${PYTHON:-python3}" -m zipfile -l "$wheel" >contents
grep -Eq 'lib(gomp|omp)' contents || { echo "the wheel carries no OpenMP runtime" >&2; exit 1; }

new_environment() {
  echo "== $1"
  "${PYTHON:-python3}" -m venv "$1"
  bin=$scratch/$1/bin
}

for versions in "oldest numpy==1.24.1 scipy==1.11.1" "newest numpy scipy"; do
  read -r name numpy scipy <<<"$versions"
  new_environment "$name"
  PATH=$bin "$bin/pip" install --quiet --only-binary numpy,scipy "$wheel[demo]" "$numpy" "$scipy" pytest hypothesis
  PATH=$bin "$bin/ascpd" demo
  PATH=$bin "$bin/pytest" -q -p no:cacheprovider "$checkout"/tests/{solvers/test_{update_rules,sources},constraints/test_prox,fit/test_missing}.py
done

if qemu=$(command -v qemu-x86_64); then
  echo "== without AVX2"
  # A kernel that the environment forces on OpenBLAS would be the real processor's.
  env -u OPENBLAS_CORETYPE "$qemu" -cpu Nehalem "$bin/python" - <<'PYTHON'
import ascpd
from ascpd import _native

tensor, _ = ascpd.datasets.synthetic((90, 80, 70), 5, snr=30, seed=0)
assert _native.instruction_set == "portable", _native.instruction_set
for method in ("auto", "ascpd", "nals"):
    result = ascpd.decompose(tensor, 5, constraint="nonnegative", method=method, max_iter=30, random_state=0)
    print(method, result)
    assert result.relative_error < 0.034
PYTHON
else
  echo "== skipped the CPU without AVX2: qemu-x86_64 (Debian: qemu-user) is not installed"
fi

new_environment git
"$bin/pip" install --quiet "ascpd[demo] @ git+file://localhost$checkout"
"$bin/ascpd" demo
