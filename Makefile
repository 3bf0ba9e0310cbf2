PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
APT = $$(command -v sudo) apt-get

.PHONY: demo test test-core test-ui test-gallery test-lowest test-slurm test-sge test-hosts lint clean

demo: $(VENV)/.installed
	$(BIN)/rsmflow demo

test: $(VENV)/.installed
	$(BIN)/pytest -n 2 --dist worksteal -m "not gallery and not slurm and not sge and not hosts and not ui"

test-core: $(VENV)/.installed
	$(BIN)/pytest -n 2 --dist worksteal --core-only tests/core

# The report and the Prefect UI in a real browser, and the report's scripts through their linter.
test-ui: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[browser]"
	command -v chromium || { $(APT) update && $(APT) install -y chromium; }
	command -v npx || { $(APT) update && $(APT) install -y npm; }
	npx --yes @biomejs/biome@2 check --error-on-warnings
	$(BIN)/pytest -n 2 --dist loadfile -m ui tests/flows

test-gallery: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[gallery]"
	command -v ngspice || $(APT) install -y ngspice
	$(BIN)/pytest -m gallery tests/flows

# Between them, these tests use every dependency.
LOWEST_TESTS = tests/core/designs/test_second_order.py tests/core/analysis/test_against_statsmodels.py \
	tests/flows/files/test_tables.py::test_every_form_reads_as_the_clean_file \
	tests/flows/files/test_tables.py::test_what_is_written_reads_back_exactly_and_is_no_formula \
	tests/flows/files/test_tables.py::test_no_content_crashes_the_reader \
	tests/flows/store/test_dataset.py tests/flows/cli/test_help.py tests/flows/test_notebook.py \
	tests/flows/simulators/test_select.py tests/flows/simulators/test_init_and_check.py \
	tests/flows/dispatch/test_privacy.py tests/flows/dispatch/test_job_scripts.py

# With the lowest version of each package that pyproject.toml allows.
test-lowest: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip install --quiet --python .venv-lowest --resolution lowest-direct \
		--requirements pyproject.toml --extra test --editable .
	.venv-lowest/bin/python tests/lowest_versions.py
	.venv-lowest/bin/pytest $(LOWEST_TESTS)

test-slurm: $(VENV)/.installed
	$(BIN)/pytest -m slurm tests/flows/dispatch

test-sge: $(VENV)/.installed
	$(BIN)/pytest -m sge tests/flows/dispatch

test-hosts: $(VENV)/.installed
	$(BIN)/pytest -m hosts tests/flows/dispatch

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[test,lint]"
	touch $@

clean:
	rm -rf $(VENV) .venv-benchmark .venv-lowest build dist

-include benchmarks/targets.mk
