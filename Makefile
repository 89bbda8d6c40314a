PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FIGURES := .venv-figures
# uv is several times faster than pip. It does not read pip's configuration, so pip is the fallback.
editable = $(BIN)/uv pip install --quiet --python $(BIN)/python --editable $(1) $(2) $(3) \
	|| $(BIN)/python -m pip install --quiet $(2) --editable $(1)
# The exact versions that were tested, so that these commands do next year what they do today.
EXACT := --constraint constraints.txt
FALL_BACK := echo "A version in constraints.txt cannot be had: using the ranges in pyproject.toml."
install = @echo "Installing into $(VENV)"; \
	$(call editable,$(1),$(EXACT),--build-constraint constraints.txt) \
	|| { $(FALL_BACK); $(call editable,$(1)); }
# uv compiles nothing, so without a cache every process would compile Pyomo and SciPy again.
unexport PYTHONDONTWRITEBYTECODE

ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
PYTEST_OPTIONS ?= -n auto --maxprocesses 4 --dist worksteal

.PHONY: install demo test lint docs bench figures versions lowest newest constraints

demo: $(VENV)/.product
	$(BIN)/python examples/reactor.py

test: $(VENV)/.dev
	$(ONE_THREAD) $(BIN)/python -m pytest -q $(PYTEST_OPTIONS)

# The tests, at both ends of the ranges in pyproject.toml. Another Python: make versions PYTHON=...
versions: lowest newest

lowest: RESOLUTION := lowest-direct
newest: RESOLUTION := highest
lowest newest: | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --seed --python $(PYTHON) .venv-$@
	$(BIN)/uv pip install --quiet --python .venv-$@/bin/python --resolution $(RESOLUTION) \
		--only-binary :all: --no-binary optmodel --editable ".[dev]"
	$(ONE_THREAD) .venv-$@/bin/python -m pytest -q $(PYTEST_OPTIONS)

# Pin the newest versions, for every supported Python and platform. Run the tests afterwards.
constraints: | $(BIN)/uv
	echo "# The versions that make installs. Write it anew with: make constraints" >constraints.new
	printf 'setuptools\nuv\n' | $(BIN)/uv pip compile --quiet pyproject.toml - --extra dev \
		--extra docs --universal --python-version 3.10 --no-header --no-annotate >>constraints.new
	mv constraints.new constraints.txt

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/site
	@echo "The manual is in build/site/index.html"

install: $(VENV)/.dev $(VENV)/.docs

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/breakdown.py
	$(BIN)/python benchmarks/batch.py

# Other sets: make figures SETS="cutest large"
figures: $(FIGURES)/.installed
	$(FIGURES)/bin/python benchmarks/run.py $(SETS)

$(FIGURES)/.installed: pyproject.toml benchmarks/requirements.txt
	$(PYTHON) -m venv $(FIGURES)
	$(FIGURES)/bin/python -m pip install --quiet --no-compile -e . -r benchmarks/requirements.txt
	$(FIGURES)/bin/python -m pip install --quiet --no-compile --no-deps idaes-examples==2.10.0
	touch $@

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	@$(BIN)/python -m pip install --quiet $(EXACT) uv \
		|| { $(FALL_BACK); $(BIN)/python -m pip install --quiet uv; }

$(VENV)/.product: pyproject.toml constraints.txt | $(BIN)/uv
	$(call install,.)
	touch $@

$(VENV)/.dev $(VENV)/.docs $(VENV)/.bench: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/uv
	$(call install,".[$*]")
	touch $@ $(VENV)/.product
