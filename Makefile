PYTHON ?= python3
BIN := .venv/bin
ON_A_DISPLAY := $(if $(filter Linux,$(shell uname)),$(if $(DISPLAY),,xvfb-run -a -s "-screen 0 1600x1000x24"))

# Without bytecode, every process that a test starts would compile all its libraries again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-torch lint compile docs

demo: .venv/installed
	@[ -z "$$DISPLAY" ] || sh scripts/system-libraries.sh
	$(BIN)/tvdeblur demo

test: .venv/installed
	@sh scripts/system-libraries.sh
	$(MAKE) -j 2 lint compile
	OPENBLAS_NUM_THREADS=1 $(ON_A_DISPLAY) $(BIN)/pytest -n 2 --dist worksteal

# The tests of devices then run on PyTorch too. It is a download of up to several GB.
test-torch: .venv/installed
	$(BIN)/python -m pip install --quiet --no-compile "torch==2.13.0"
	$(MAKE) test

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	$(BIN)/mkdocs build

# Otherwise every worker of pytest would compile the same loops.
compile: .venv/installed
	$(BIN)/python scripts/compile.py

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	@# uv takes seconds where pip takes a minute, but it does not read pip's configuration.
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --native-tls --python $(BIN)/python --editable ".[test]" \
		|| $(BIN)/python -m pip install --quiet --no-compile --editable ".[test]"
	touch $@
