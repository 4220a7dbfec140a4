SUITS = -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))'
PYTHON ?= $(shell for p in python3 python3.13 python3.12 python3.11 python; do $$p $(SUITS) 2>/dev/null && echo $$p && break; done)
BIN := .venv/bin
READY := .venv/.installed
TEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

.PHONY: reproduce test test-slow test-browser test-install install lab check docs bench pin

reproduce: $(READY)  ## Run the paper notebooks and rewrite figures/
	$(BIN)/wqlab reproduce $(ARGS)

test: $(READY)  ## Run the tests, with every notebook at small sizes
	$(TEST) $(ARGS)

test-slow: $(READY)  ## Run the rest: long searches, replications, whole basins and clusters
	$(TEST) -m slow $(ARGS)

test-browser: $(READY)  ## Open the reports, and drive the explorers in JupyterLab; needs Chromium
	$(BIN)/pytest -m browser $(ARGS)

test-install: $(READY)  ## Install from a wheel and from git into new environments, and use them
	$(BIN)/pytest -m install $(ARGS)

install: $(READY)  ## Create .venv

lab: $(READY)  ## Open JupyterLab
	$(BIN)/jupyter lab --ip 127.0.0.1 $(ARGS)

check: $(READY)  ## Lint, check the formatting and the types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(READY)  ## Build the manual into site/, and fail on a broken link
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . site

bench: $(READY)  ## Time each study beside its peer
	$(BIN)/python -m benchmarks $(ARGS)

pin: $(READY)  ## Rewrite constraints.txt from what .venv holds
	$(BIN)/pip list --format freeze --exclude wqlab --exclude pip > constraints.txt

$(READY): pyproject.toml constraints.txt
	@$(BIN)/python $(SUITS) 2>/dev/null || $(or $(PYTHON),false) $(SUITS) 2>/dev/null || { \
		echo "wqlab needs Python 3.11, 3.12 or 3.13. Install one from python.org, or name yours: make PYTHON=/path/to/python"; exit 1; }
	@{ test -x $(BIN)/pip && $(BIN)/python $(SUITS); } || $(PYTHON) -m venv --clear .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
