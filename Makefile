PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: train test slow lowest examples package lint docs figures bench networks quality tail ablation intervals outcomes memory rules horizons doses dose_rivals kills simglucose tables sensitivity backups ohio

train: $(VENV)/.installed
	$(BIN)/python scripts/train.py $(or $(ARGS),env=glucose12 lambda=0.1)

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n 2

slow: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n 2 -m slow

lowest: $(VENV)/.installed-dev $(VENV)/lowest
	PYTHONPATH=$(VENV)/lowest $(BIN)/python -m pytest -n 2 -m "" tests/readers tests/app/test_inspect.py
	rm -rf build/lowest
	PYTHONPATH=$(VENV)/lowest $(BIN)/python scripts/train.py env=glucose12 lambda=0.1 hydra.run.dir=build/lowest

# KEEP=torch leaves that package as it is installed, since its floor is a CUDA build of several gigabytes.
$(VENV)/lowest: constraints-lowest.txt | $(VENV)/.installed
	rm -rf $@
	grep -v '^$(KEEP)==' $< > $@.txt
	$(BIN)/pip install --quiet --no-warn-conflicts --target $@ -r $@.txt

examples: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n 2 -m examples

package: $(VENV)/.installed-dev
	scripts/check_package.sh $(BIN)/python

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/site --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

# Needs chromium.
figures: $(VENV)/.installed
	$(BIN)/python scripts/figures.py

# d3rlpy pins an old Gymnasium, so it gets an environment of its own.
bench:
	$(MAKE) VENV=.venv-bench .venv-bench/.installed-bench
	.venv-bench/bin/python -m benchmarks.record $@ benchmarks.speed
	.venv-bench/bin/python -m benchmarks.record $@ benchmarks.reading

networks:
	$(MAKE) VENV=.venv-bench .venv-bench/.installed-bench
	.venv-bench/bin/python -m benchmarks.record $@ benchmarks.networks $(ARGS)

dose_rivals:
	$(MAKE) VENV=.venv-bench .venv-bench/.installed-bench
	RESULT=$@ .venv-bench/bin/python -m benchmarks.record $@ benchmarks.doses $(or $(ARGS),--d3rlpy)

quality tail ablation intervals outcomes memory rules horizons doses kills: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.record $@ benchmarks.$@ $(ARGS)

# simglucose pins an old Gym, so it and the little that it needs to import go in a folder of their own.
simglucose: $(VENV)/.installed $(VENV)/simglucose
	PYTHONPATH=$(VENV)/simglucose $(BIN)/python -m benchmarks.record $@ benchmarks.insulin $(ARGS)

$(VENV)/simglucose: | $(VENV)/.installed
	$(BIN)/pip install --quiet --no-deps --target $@ simglucose==0.2.11 gym==0.26.2 cloudpickle 'setuptools<81'

tables sensitivity backups ohio: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.record $@ experiments.$@ $(ARGS)

$(VENV)/.installed: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(BIN)/pip install --quiet -c constraints.txt -e '.[$*]'
	touch $@
