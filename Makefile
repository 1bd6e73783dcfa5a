PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Stubs refuse a runtime older than their generator, so this pin sets the protobuf floor.
GENERATOR := grpcio-tools==1.66.2
PROTOC = $(BIN)/uv tool run --quiet --python $(BIN)/python --with setuptools --from $(GENERATOR) \
	python -m grpc_tools.protoc -I proto proto/peeropt_proto/v1/*.proto
PYTEST := $(BIN)/pytest --numprocesses 4 --dist loadgroup
SLOW := slow or docker or browser or real_data
NUMERICS := core or simulated or experiments
# Where TESTS picks some, a part of the slow tier may have none, and pytest then exits with 5.
OR_NONE = $(if $(TESTS),|| [ $$? = 5 ])
# Tests start hundreds of processes, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test test-containers test-numerics test-slow lint docs stubs check-stubs benchmark floors

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable .
	touch $@

$(VENV)/developer: $(VENV)/installed
	$(BIN)/uv pip install --quiet --python $(BIN)/python --group test --group lint
	touch $@

$(VENV)/slow-tester: $(VENV)/developer
	$(BIN)/uv pip install --quiet --python $(BIN)/python --group slow-test
	touch $@

demo: install
	$(BIN)/peeropt demo

test: $(VENV)/developer
	$(PYTEST) -m 'not ($(SLOW))' $(TESTS)

# The slow tier has three parts. Beside many local runs, containers get too small a share of the
# cores, so .ci/run overlaps them only with the numerical tests, which start few processes.
test-containers: $(VENV)/slow-tester
	$(BIN)/pytest -m docker $(TESTS) $(OR_NONE)

test-numerics: $(VENV)/slow-tester
	$(PYTEST) -m '($(SLOW)) and not docker' -k '$(NUMERICS)' $(TESTS) $(OR_NONE)

test-slow: test-containers test-numerics
	$(PYTEST) -m '($(SLOW)) and not docker' -k 'not ($(NUMERICS))' $(TESTS) $(OR_NONE)

lint: $(VENV)/developer
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install
	$(BIN)/python docs/write_commands.py

stubs: install
	$(PROTOC) --python_out=proto --pyi_out=proto

check-stubs: install
	rm -rf $(VENV)/stubs && mkdir $(VENV)/stubs
	$(PROTOC) --python_out=$(VENV)/stubs --pyi_out=$(VENV)/stubs
	diff --recursive --exclude='*.proto' --exclude='__*' \
		$(VENV)/stubs/peeropt_proto/v1 proto/peeropt_proto/v1

benchmark: install
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --group peers
	$(BIN)/python benchmarks/race.py

include docker/image.mk

floors: install
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-floors
	$(BIN)/uv pip install --quiet --python .venv-floors --resolution lowest-direct \
		--editable '.[sklearn,plots]' --group test
	.venv-floors/bin/pytest --numprocesses 3 -m 'not (slow or docker or browser)' $(TESTS)
