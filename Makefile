# Every target makes what it needs under .venv/ and build/. It takes Python, make and a C++ compiler.
PYTHON ?= python3
# ON turns warnings into errors and runs the C++ tests under AddressSanitizer and UBSan.
STRICT ?= OFF
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)
# Flags for benchmarks/compare.py, such as --data FOLDER and --planc PATH.
BENCH_ARGS ?=

BIN := $(CURDIR)/.venv/bin
PIP := "$(BIN)/python" -m pip --disable-pip-version-check install --quiet
export PATH := $(BIN):$(PATH)

SOURCES := pyproject.toml setup.py CMakeLists.txt $(shell find ascpd src_cpp -not -path '*__pycache__*')
CPP_FILES = $(shell find src_cpp tests/cpp -name '*.[ch]pp' -o -name '*.inl')

.PHONY: demo test lint docs docs-images bench bench-quick wheel check-wheel clean

demo: .venv/ascpd
	"$(BIN)/ascpd" demo

test: .venv/ascpd .venv/test-tools
	"$(BIN)/cmake" -S . -B build/tests -G Ninja -DPython_EXECUTABLE="$(BIN)/python" \
	    -DASCPD_PYTHON=OFF -DASCPD_TESTS=ON -DASCPD_WERROR=$(STRICT) -DASCPD_SANITIZE=$(STRICT)
	"$(BIN)/cmake" --build build/tests
	"$(BIN)/ctest" --test-dir build/tests --output-on-failure
	OPENBLAS_NUM_THREADS=1 "$(BIN)/pytest" -q -n 2 --dist loadfile

# clang-tidy comes without omp.h, so it borrows the compiler's, less an attribute that only GCC knows.
lint: .venv/ascpd .venv/lint-tools
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-cache
	"$(BIN)/clang-format" --dry-run --Werror $(CPP_FILES)
	mkdir -p build/lint && cp "$$($(CXX) -print-file-name=include/omp.h)" build/lint/
	find src_cpp -name '*.cpp' -not -name 'avx*' | xargs -P $(JOBS) -I {} "$(BIN)/clang-tidy" --quiet {} \
	    -- -std=c++17 -Isrc_cpp -isystem build/lint '-D__malloc__(...)=' $$("$(BIN)/python" -m pybind11 --includes | sed 's/-I/-isystem /g')

# The reference is read from the source, so this compiles nothing. Broken links fail the build.
docs: .venv/docs-tools
	NO_MKDOCS_2_WARNING=1 "$(BIN)/mkdocs" build --strict

docs-images: .venv/ascpd .venv/test-tools
	"$(BIN)/python" tools/redraw-docs.py

bench: .venv/ascpd .venv/peers
	"$(BIN)/python" benchmarks/compare.py $(BENCH_ARGS)
	"$(BIN)/python" benchmarks/sweeps.py $(SWEEP_ARGS)
	"$(BIN)/python" benchmarks/sparse_tensors.py $(SPARSE_ARGS)
	"$(BIN)/python" benchmarks/losses.py $(LOSS_ARGS)

bench-quick: .venv/ascpd .venv/peers
	"$(BIN)/python" benchmarks/compare.py --quick $(BENCH_ARGS)

# `build` makes the sdist first, and the wheel from that.
wheel: .venv/wheel-tools
	rm -rf dist wheelhouse
	"$(BIN)/python" -m build
	"$(BIN)/auditwheel" repair --wheel-dir wheelhouse dist/*.whl

check-wheel: wheel
	PYTHON="$(PYTHON)" tools/check-wheel.sh wheelhouse/*.whl

clean:
	rm -rf .venv build dist wheelhouse *.egg-info

.venv/build-tools: tools/build-requirements.txt
	$(PYTHON) -m venv .venv
	$(PIP) -r $<
	touch $@

# Without isolation, so that a rebuild compiles only what has changed.
.venv/ascpd: .venv/build-tools $(SOURCES)
	rm -rf build/lib.*
	ASCPD_BUILD_DIR="$(CURDIR)/build/modules" CMAKE_ARGS="-DASCPD_WERROR=$(STRICT) $(CMAKE_ARGS)" \
	    $(PIP) --no-build-isolation ".[demo]"
	touch $@

.venv/test-tools: tests/requirements.txt .venv/build-tools
	$(PIP) -r $<
	touch $@

.venv/lint-tools: tools/lint-requirements.txt .venv/build-tools
	$(PIP) -r $<
	touch $@

.venv/docs-tools: tools/docs-requirements.txt .venv/build-tools
	$(PIP) -r $<
	touch $@

.venv/peers: benchmarks/requirements.txt .venv/build-tools
	$(PIP) -r $<
	touch $@

.venv/wheel-tools: .venv/build-tools
	$(PIP) build auditwheel patchelf
	touch $@
