# Every target sets up what it needs in .venv, from the versions locked in requirements/.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal
KERNEL_TESTS := tests/gp/test_field.py tests/gp/test_box_search.py tests/kriging/test_cokrige.py \
	tests/detector/test_oracle.py tests/fitting/likelihood/test_vecchia.py \
	tests/variography/pairs/test_fused.py tests/variography/pairs/test_descent.py
LOCK := uv pip compile pyproject.toml --quiet --universal --python-version 3.11 \
	--all-extras --generate-hashes --no-header --no-annotate

.PHONY: demo test test-slow test-statistical test-generic test-lowest lint docs bench picture studies lock clean

demo: .venv/dev.installed
	$(BIN)/robvario analyze --example contaminated --out out/demo

test: .venv/dev.installed
	$(PYTEST) -m "not slow and not statistical"

# The league's accuracy, clusters, the browser, and other tests of some seconds each.
test-slow: .venv/dev.installed
	$(PYTEST) -m slow

# Long checks of accuracy. Run them after any change to the analysis; CI has no time for them.
test-statistical: .venv/dev.installed
	$(PYTEST) -m statistical

# The vector kernels, compiled for a processor with no AVX, against their oracles.
test-generic: .venv/dev.installed
	NUMBA_CPU_NAME=generic $(PYTEST) -m "not slow and not statistical" $(KERNEL_TESTS)

# The quick tests, on the lowest version of each dependency that pyproject.toml allows.
# Those old libraries use what their own newer dependencies deprecate.
test-lowest: .venv-lowest/installed
	OPENBLAS_NUM_THREADS=1 .venv-lowest/bin/pytest -n 2 --dist worksteal -m "not slow and not statistical" \
		-W ignore::DeprecationWarning -W "ignore:numpy.ndarray size changed" \
		--ignore tests/report/test_explorer.py --ignore tests/report/test_review.py

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python docs/check_docstrings.py

# Builds the manual as out/docs/html/index.html. It starts afresh, since Sphinx would not see that a
# change to the library alters a picture or removes a page.
docs: .venv/dev.installed
	rm -rf out/docs docs/reference/generated
	OPENBLAS_NUM_THREADS=1 $(BIN)/sphinx-build -M html docs out/docs --fail-on-warning --quiet

# ONLY="estimators startup" runs some of the benchmarks.
bench: .venv/bench.installed
	$(BIN)/python -m benchmarks $(ONLY)

picture: .venv/dev.installed
	$(BIN)/python docs/picture.py

# Reruns the studies at full size, and rewrites their tables in the manual.
studies: .venv/dev.installed
	$(BIN)/python docs/studies/refresh.py $(ONLY)

# Needs uv.
lock:
	$(LOCK) --group dev -o requirements/dev.txt
	$(LOCK) --group bench --constraint requirements/dev.txt -o requirements/bench.txt
	$(LOCK) --group test --resolution lowest-direct -o requirements/lowest.txt

clean:
	rm -rf .venv .venv-lowest out dist docs/reference/generated

$(BIN)/python:
	$(PYTHON) -m venv .venv

# pip would compile on one core, and the packages' own tests too. As with pip, a file that does
# not compile is no error.
.venv/dev.installed: requirements/dev.txt pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-deps --no-compile -r requirements/dev.txt
	-$(BIN)/python -m compileall -qq -j 0 -x '/tests/' .venv/lib
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation -e .
	$(BIN)/python -m compileall -qq -j 0 src
	touch $@

.venv/bench.installed: requirements/bench.txt .venv/dev.installed
	$(BIN)/python -m pip install --quiet --no-deps -r requirements/bench.txt
	touch $@

.venv-lowest/installed: requirements/lowest.txt pyproject.toml
	$(PYTHON) -m venv .venv-lowest
	.venv-lowest/bin/python -m pip install --quiet --no-deps --no-compile -r requirements/lowest.txt
	.venv-lowest/bin/python -m pip install --quiet --no-deps --no-build-isolation -e .
	touch $@
