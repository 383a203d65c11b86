PYTHON ?= python3
BIN := .venv/bin
PACKAGES := cli drivers hub node protocol wavefield

.PHONY: demo test lint benchmarks

demo: .venv/has-gradnode
	$(BIN)/gradnode demo $(ARGS)

# The tests have a process on each core already, so numpy's own threads would only contend.
test: .venv/has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n logical --dist worksteal -rfEs $(ARGS)

benchmarks: .venv/has-benchmarks
	$(BIN)/python -m benchmarks $(ARGS)

# mypy needs the folders under their parent's name, so the checkout is linked as "gradnode".
lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	folder=$$(mktemp -d) && trap 'rm -r "$$folder"' EXIT && ln -s "$(CURDIR)" "$$folder/gradnode" \
		&& cd "$$folder" && "$(CURDIR)/$(BIN)/mypy" --config-file gradnode/pyproject.toml \
		--cache-dir "$(CURDIR)/.mypy_cache" $(PACKAGES:%=-p gradnode.%)
	$(BIN)/lint-imports

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Need Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/has-gradnode: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
