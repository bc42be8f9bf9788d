# Every target sets up what it needs, given Python 3.11 or later and Rust.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
RUST := Cargo.toml $(shell find src -name '*.rs')
NATIVE := $(VENV)/.native

.PHONY: demo test test-rust test-python lint format bench

demo: $(NATIVE)
	$(BIN)/python examples/veteran.py

test: test-rust test-python

test-rust:
	cargo test

test-python: $(NATIVE)
	$(BIN)/pytest

lint: $(NATIVE)
	cargo fmt --check
	PYO3_PYTHON=$(abspath $(BIN))/python cargo clippy --all-targets --all-features -- -D warnings
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest riskset._native

format: $(VENV)/.tools
	cargo fmt
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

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

$(NATIVE): $(VENV)/.tools $(RUST)
	VIRTUAL_ENV=$(abspath $(VENV)) $(BIN)/maturin develop --release
	touch $@

$(VENV)-bench/.peers: benches/requirements.txt
	$(PYTHON) -m venv $(VENV)-bench
	$(VENV)-bench/bin/pip install --quiet --requirement $<
	touch $@
