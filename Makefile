# Every target installs what it needs. You need only Python 3.15.
PYTHON ?= python3
VENV ?= .venv
# On Linux, PyTorch's default build brings 3 GB of CUDA. To avoid that, set this to the address of
# PyTorch's CPU index.
TORCH_INDEX ?=

BIN := $(VENV)/bin
UV := $(BIN)/python -m uv --quiet
INSTALL := $(UV) pip install --python $(BIN)/python
INSTALLED := $(VENV)/.har-core-installed

# uv compiles no bytecode, so Python must cache it on first import, or every start is slow.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: book reference-site embedded-site test test-chapters audit lint setup peers lock

# A third job uses the time in which the other two wait for their kernels.
book: $(INSTALLED)  ## rerun every chapter on embedded data; compile that edition and the reference
	$(BIN)/har book --data embedded --no-html --jobs 3
	@$(MAKE) --no-print-directory --jobs 2 --output-sync reference-site embedded-site

reference-site: $(INSTALLED)
	@$(BIN)/har book --frozen

embedded-site: $(INSTALLED)
	@$(BIN)/har book --data embedded

test: $(INSTALLED)
	$(BIN)/python -m pytest --quiet --disable-warnings --numprocesses 2 -m "not chapters"

test-chapters: $(INSTALLED)  ## run every chapter on a user's manifest; audit altered chapters
	$(BIN)/python -m pytest --quiet --disable-warnings --numprocesses 2 -m chapters

audit: $(INSTALLED)
	$(BIN)/har audit

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy har_core

setup: $(INSTALLED)

# h5py and scikit-digital-health have no wheel for Python 3.15, and are built from source.
peers: $(INSTALLED)  ## other projects' step counters, for the comparisons
	@missing=; \
	command -v cc >/dev/null || missing="$$missing gcc"; \
	command -v gfortran >/dev/null || missing="$$missing gfortran"; \
	command -v pkg-config >/dev/null || missing="$$missing pkg-config"; \
	[ -n "$$HDF5_DIR" ] || pkg-config --exists hdf5 2>/dev/null || missing="$$missing libhdf5-dev"; \
	[ -z "$$missing" ] || { echo "make peers needs these system packages (Debian's names):$$missing" >&2; exit 1; }
	$(INSTALL) --no-deps --requirements requirements-peers.lock

# triton, 0.9 GB unpacked, serves only torch.compile.
lock: $(BIN)/uv  ## run after changing a dependency
	$(UV) pip compile pyproject.toml --all-extras --universal --upgrade --generate-hashes \
	  --no-emit-package triton --no-header --no-annotate --output-file requirements.lock

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 15) or sys.exit("har-core needs Python 3.15. Name it, as in: make book PYTHON=python3.15")'
	@if [ ! -x $(BIN)/python ]; then $(PYTHON) -m venv $(VENV); fi
	@$(BIN)/python -c 'import sys; sys.version_info >= (3, 15) or sys.exit("$(VENV) has an older Python than 3.15. Delete it, and run make again.")'
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.lock uv

$(INSTALLED): requirements.lock pyproject.toml | $(BIN)/uv
	@echo "Installing the locked packages into $(VENV); this takes a minute or two."
ifeq ($(TORCH_INDEX),)
	$(INSTALL) --no-deps --require-hashes --requirements requirements.lock
else  # the locked versions, but another build of torch, which has other hashes and dependencies
	$(INSTALL) --constraints requirements.lock --no-verify-hashes --no-deps --default-index $(TORCH_INDEX) torch
	$(INSTALL) --constraints requirements.lock --no-verify-hashes --all-extras --requirements pyproject.toml
endif
	$(INSTALL) --no-deps --no-build-isolation --editable .
	@touch $@
