# Every target sets up what it needs, given Python 3.11 or later and Rust.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
RUST := Cargo.toml $(shell find src crates -name '*.rs' -o -name Cargo.toml)
CRATES := riskset $(patsubst crates/%,riskset-%,$(wildcard crates/*))
NATIVE := $(VENV)/.native
WORKERS ?= --numprocesses auto --maxprocesses 4
# The lower bounds of pyproject.toml, with a pandas and a PyArrow of their time.
OLDEST := 'polars==1.44.*' 'numpy==1.26.*' 'dask==2025.1.0' 'pandas<3' 'pyarrow<20'

.PHONY: demo test test-rust test-python test-polars-1 test-integration test-memory lint format bench
.PHONY: api docs wheel test-wheel test-source

demo: $(NATIVE)
	$(BIN)/python examples/veteran.py

test: test-rust test-python

test-rust:
	cargo test

test-python: $(NATIVE)
	$(BIN)/pytest $(WORKERS) $(ARGS)

# The same native module, under the oldest Polars, NumPy and Dask that are supported.
test-polars-1: $(NATIVE) $(VENV)-polars-1/.tools
	PYTHONPATH=$(abspath python) $(VENV)-polars-1/bin/pytest $(WORKERS) $(ARGS)

# The tests start PostgreSQL and Spark on loopback, and stop them.
test-integration: $(NATIVE) $(VENV)/.integration
	.ci/install-debian postgresql initdb '/usr/lib/postgresql/*/bin/initdb'
	.ci/install-debian default-jre-headless java
	$(BIN)/pytest tests/integration $(ARGS)

test-memory: $(NATIVE)
	.ci/install-debian valgrind valgrind
	$(BIN)/pytest tests/memory $(ARGS)

lint: $(NATIVE)
	cargo fmt --all --check
	PYO3_PYTHON=$(abspath $(BIN))/python cargo clippy --workspace --all-targets --all-features -- -D warnings
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest --allowlist .ci/stubtest-allowlist.txt riskset._native

format: $(VENV)/.tools
	cargo fmt --all
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

api: $(NATIVE)
	PYTHONPATH=tests $(BIN)/python -m support.public_api

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

wheel: $(VENV)/.tools
	rm -rf dist
	$(BIN)/maturin sdist --out dist
	$(BIN)/maturin build --release --interpreter $(abspath $(BIN))/python --out dist
	@wc -c dist/*
	test $$(wc -c < $$(ls dist/*.whl)) -lt 6000000
	test $$(uname) != Linux || ls dist/*-abi3-manylinux*.whl

test-wheel: wheel
	$(BIN)/python .ci/try_install.py dist/*.whl

# These builds share the checkout's compiled dependencies. Cargo tells stale files by their dates,
# and would take one copy of our crates for another, so they are cleaned before and after each.
test-source: export CARGO_TARGET_DIR ?= $(abspath target)
test-source: wheel
	set -e; clean() { cargo clean --quiet --release $(addprefix --package ,$(CRATES)); }; trap clean EXIT; \
	for source in dist/*.tar.gz "git+file://$(CURDIR)@$$(git rev-parse HEAD)"; do \
		clean; $(BIN)/python .ci/try_install.py "$$source"; \
	done

bench: $(VENV)-bench/.peers $(NATIVE)
	benches/install-r.sh
	rm -rf target/bench-wheel
	$(BIN)/maturin build --release --out target/bench-wheel
	$(VENV)-bench/bin/pip install --quiet --force-reinstall --no-deps target/bench-wheel/*.whl
	$(VENV)-bench/bin/python -m $(or $(BENCH),benches) $(ARGS)

$(VENV)/.tools: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --upgrade 'pip>=25.1'
	$(BIN)/pip install --quiet --group dev
	touch $@

$(VENV)/.docs: $(VENV)/.tools
	$(BIN)/pip install --quiet --group docs
	touch $@

$(VENV)/.integration: $(VENV)/.tools
	$(BIN)/pip install --quiet --group integration
	touch $@

$(VENV)-polars-1/.tools: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --upgrade 'pip>=25.1'
	$(@D)/bin/pip install --quiet --group test $(OLDEST)
	touch $@

$(NATIVE): $(VENV)/.tools $(RUST)
	VIRTUAL_ENV=$(abspath $(VENV)) $(BIN)/maturin develop --release
	touch $@

$(VENV)-bench/.peers: benches/requirements.txt
	$(PYTHON) -m venv $(VENV)-bench
	$(VENV)-bench/bin/pip install --quiet --requirement $<
	touch $@
