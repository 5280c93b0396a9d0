# Each target sets up what it needs in .venv. It takes Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := -m pip install --quiet --constraint constraints.txt
INSTALL := $(BIN)/python $(PIP)

# The targets that try other versions have environments of their own, and run fewer tests.
NEWEST_PYTHON ?= python3.13
OLDEST := $(VENV)-oldest
NEWEST := $(VENV)-newest
FLOORS := grep -oE '"[a-z0-9-]+>=[0-9.]+' pyproject.toml | grep -v '"torch>' | sed 's/"//; s/>=/==/'
TESTERS := pytest hypothesis
QUICK := -m pytest --quiet -m "not slow"
CORE_TESTS := tests/envs/test_api.py tests/envs/test_vector.py tests/test_stability.py \
	tests/rendering/test_films.py tests/rendering/test_frontier.py tests/test_multiagent.py
DATA_TESTS := tests/importing/test_regions.py tests/importing/test_archives.py
# These train, save and load a policy of each kind.
TRAIN_TESTS := tests/envs/test_sb3.py \
	tests/baselines/test_training.py::test_ppo_learns_from_its_only_rollout \
	tests/baselines/test_training.py::test_sac_learns_however_often_it_is_resumed \
	tests/baselines/test_training.py::test_a_pathwise_policy_is_saved_loaded_and_resumed

.PHONY: benchmark test compiled lint docs test-oldest test-newest speed

# `make benchmark ARGS="..."` gives the command other flags in place of these.
ARGS ?= --brief --episodes 10 --out build/benchmark --overwrite
benchmark: $(VENV)/core-installed
	$(BIN)/bookahead benchmark $(ARGS)

speed: $(VENV)/core-installed
	$(BIN)/python benchmarks/speed.py

test: $(VENV)/dev-installed
	$(MAKE) --no-print-directory --jobs 2 compiled lint docs
	$(BIN)/python -m pytest --quiet --numprocesses auto --maxprocesses 4 \
		--dist loadfile --no-loadscope-reorder

# The packages and the simulator are compiled first, so that no process of the tests repeats that.
compiled: $(VENV)/core-installed
	$(BIN)/python -m compileall -q bookahead_gym baselines
	$(BIN)/python -c "import gymnasium; gymnasium.make('bookahead_gym:BookAhead/City-v1')"

lint: $(VENV)/dev-installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check --quiet
	$(BIN)/mypy

# A warning fails the build. The site opens at docs/_build/index.html.
docs: $(VENV)/docs-installed
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env docs docs/_build

# Every lower bound of pyproject.toml at once: under NumPy 1, and then with `data` under NumPy 2.
# That of torch is left out: constraints.txt pins it, since another build takes several gigabytes.
test-oldest:
	$(PYTHON) -m venv $(OLDEST)
	$(FLOORS) | grep -v numpy==2 > $(OLDEST)/floors.txt
	$(OLDEST)/bin/python $(PIP) --constraint $(OLDEST)/floors.txt $(TESTERS) --editable ".[train,video,multiagent]"
	$(OLDEST)/bin/python $(QUICK) $(CORE_TESTS) $(TRAIN_TESTS)
	$(FLOORS) | grep -v numpy==1 > $(OLDEST)/floors.txt
	$(OLDEST)/bin/python $(PIP) --constraint $(OLDEST)/floors.txt --editable ".[data]"
	$(OLDEST)/bin/python $(QUICK) $(CORE_TESTS) $(TRAIN_TESTS) $(DATA_TESTS)

# The newest releases on a newer Python, without torch.
test-newest:
	$(NEWEST_PYTHON) -m venv $(NEWEST)
	$(NEWEST)/bin/python $(PIP) --upgrade --upgrade-strategy eager $(TESTERS) --editable ".[data,video,multiagent]"
	$(NEWEST)/bin/python $(QUICK) $(CORE_TESTS) $(DATA_TESTS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/core-installed: pyproject.toml | $(BIN)/python
	@echo "Installing into $(VENV) ..."
	$(INSTALL) --editable .
	@touch $@

$(VENV)/docs-installed: pyproject.toml | $(BIN)/python
	@echo "Installing into $(VENV), with Sphinx ..."
	$(INSTALL) --editable ".[docs]"
	@touch $@

$(VENV)/dev-installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into $(VENV), with torch and every extra ..."
	$(INSTALL) --editable ".[dev]"
	@touch $@ $(VENV)/core-installed $(VENV)/docs-installed
