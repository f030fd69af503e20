PYTHON ?= python3
BIN := .venv/bin
RUST := Cargo.toml Cargo.lock $(shell find rust -name '*.rs' -o -name Cargo.toml)
DEVELOP := env -u CONDA_PREFIX VIRTUAL_ENV=$(abspath .venv) $(BIN)/maturin develop --release --locked
# Recompiles only what changed. The first build, the wheel and the benchmarks are compiled whole.
QUICK := CARGO_INCREMENTAL=1

.PHONY: demo test test-rates test-oldest docs lint bench paper wheel install-check

demo: .venv/built .venv/group-demo
	$(BIN)/python examples/mroz.py

test: .venv/built .venv/group-test
	$(QUICK) cargo test --release --locked --quiet
	$(BIN)/pytest -q -n auto --dist worksteal

test-rates: .venv/built .venv/group-test
	$(BIN)/pytest -q -n auto --dist worksteal -m rates

test-oldest: .venv/built
	$(PYTHON) -m venv .venv/oldest
	$(BIN)/pip --python .venv/oldest install --quiet --group test --group oldest
	PYTHONPATH=$(abspath python) .venv/oldest/bin/python -m pytest -q -n auto

docs: .venv/built .venv/group-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --doctree-dir target/doctrees docs site

CITATION.cff: Cargo.toml
	sed -i.old "s/^version: .*/version: $$(sed -n 's/^version = "\(.*\)"/\1/p' $<)/" $@
	rm $@.old

lint: .venv/built .venv/group-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	cargo fmt --check
	PYO3_PYTHON=$(abspath $(BIN)/python) cargo clippy --locked --all-targets -- -D warnings

# Some machines pin an old OpenBLAS kernel, which would slow the baselines unfairly.
bench: .venv/group-bench
	$(DEVELOP)
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python benches/run.py $(ONLY)

paper: .venv/built .venv/group-paper
	$(BIN)/python examples/paper/reproduce.py

wheel: .venv/ready
	$(BIN)/maturin build --release --locked --out dist

install-check: wheel
	$(BIN)/python tests/install_check.py

.venv/ready:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --upgrade 'pip>=25.1' 'maturin>=1.9,<2'
	touch $@

.venv/group-%: .venv/ready pyproject.toml
	$(BIN)/pip install --quiet --group $*
	touch $@

.venv/built: .venv/ready pyproject.toml $(RUST)
	@test -e $@ || echo "The first build takes about three minutes on two cores."
	$(if $(wildcard $@),$(QUICK)) $(DEVELOP)
	touch $@
