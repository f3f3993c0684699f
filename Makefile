# Needs Python 3.11 or later, make and a C++20 compiler. All else goes into .venv/ and build/.
PYTHON ?= python3
VENV := $(CURDIR)/.venv
export PATH := $(VENV)/bin:$(PATH)
export CMAKE_GENERATOR := Ninja
PIP := $(VENV)/bin/python -m pip --disable-pip-version-check --quiet
PYTEST := $(VENV)/bin/python -m pytest

.PHONY: demo test build bench lint sanitize cross packages clean

demo: build ## Train and test a detector on a synthetic bird
	$(VENV)/bin/birdcore demo

test: build .venv/test.done ## Run the C++ and Python tests
	$(VENV)/bin/cmake --build build/dev -- --quiet
	$(VENV)/bin/ctest --test-dir build/dev --output-on-failure --no-tests=error --parallel --progress
	$(PYTEST) -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder $(ARGS)

build: .venv/build.done ## Install birdcore into .venv, compiling only what has changed
	@echo 'Building birdcore. The first time, this takes a few minutes.'
	@$(PIP) install --no-build-isolation --no-deps . \
	    -C build-dir=build/dev -C cmake.define.BIRDCORE_TESTS=ON \
	    -C cmake.define.CMAKE_EXPORT_COMPILE_COMMANDS=ON \
	    -C cmake.define.CMAKE_COMPILE_WARNING_AS_ERROR=$(if $(CI),ON,OFF)

bench: build .venv/test.done .venv/bench.done ## SAVE=FILE keeps the figures, COMPARE=FILE flags regressions
	$(PYTEST) $(or $(ARGS),bench) --timeout 3600 --benchmark-columns median,iqr,rounds \
	    $(if $(SAVE),--save-figures $(SAVE)) $(if $(COMPARE),--compare-figures $(COMPARE))

CXX_FILES = $(shell git ls-files '*.cpp' '*.hpp' '*.c' '*.h' '*.ino' ':!tests/fixtures')

lint: build .venv/test.done .venv/lint.done ## ruff, mypy, import-linter, clang-format and clang-tidy
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy
	PYTHONPATH=python $(VENV)/bin/lint-imports --no-cache --no-logo
	$(VENV)/bin/clang-format --dry-run --Werror $(CXX_FILES)
	$(VENV)/bin/python .ci/tidy.py build/dev

# The remaining builds compile the core again, with the Eigen that .venv holds.
CONFIGURE = $(VENV)/bin/cmake --log-level WARNING -DPython_EXECUTABLE=$(VENV)/bin/python

sanitize: build ## The C++ tests under AddressSanitizer, UBSan and ThreadSanitizer
	$(CONFIGURE) -S . -B build/asan -DBIRDCORE_TESTS=ON -DBIRDCORE_SANITIZE=address,undefined \
	    -DCMAKE_BUILD_TYPE=Debug -DCMAKE_CXX_FLAGS_DEBUG=-g1
	$(VENV)/bin/cmake --build build/asan --target birdcore_tests -- --quiet
	build/asan/birdcore_tests
	$(VENV)/bin/cmake --build build/dev --target birdcore_thread_tests -- --quiet
	setarch -R build/dev/birdcore_thread_tests '[threads]' --warn NoTests

# By way of the examples, so that add_subdirectory is tried as well.
CROSS = $(CONFIGURE) -S cpp/examples -DBIRDCORE_SOURCE=$(CURDIR)
QEMU = qemu-aarch64 -L /usr/aarch64-linux-gnu

cross: build .venv/test.done ## Run the core on 64-bit ARM under qemu; compile it for Windows
	$(CROSS) -B build/aarch64 --toolchain $(CURDIR)/cmake/aarch64-linux.cmake -DBIRDCORE_TESTS=ON
	$(VENV)/bin/cmake --build build/aarch64 -- --quiet
	$(QEMU) build/aarch64/birdcore/birdcore_tests
	BIRDCORE_EXAMPLES=build/aarch64 BIRDCORE_EMULATOR='$(QEMU)' $(PYTEST) -q tests/embedding -k example
	$(CROSS) -B build/windows --toolchain $(CURDIR)/cmake/mingw-w64.cmake
	$(VENV)/bin/cmake --build build/windows -- --quiet

packages: .venv/build.done ## Install an sdist, its wheel and the git repository, and run the demo from each
	tests/packages.sh $(VENV)/bin/python $(or $(ARGS),sdist wheel git)

clean:
	rm -rf build dist .venv

.venv/build.done: pyproject.toml
	@echo 'Installing the dependencies into .venv/'
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("birdcore needs Python 3.11 or later: make PYTHON=python3.11")'
	@$(PYTHON) -m venv .venv
	@$(PIP) install --upgrade 'pip>=25.1'
	@$(VENV)/bin/python -c 'import tomllib; p = tomllib.load(open("pyproject.toml", "rb")); \
	    print(*p["build-system"]["requires"], *p["project"]["dependencies"], sep="\n")' > .venv/requirements.txt
	@$(PIP) install build cmake ninja -r .venv/requirements.txt
	@$(PIP) install --no-deps --ignore-requires-python --group catch2
	@touch $@

.venv/%.done: .venv/build.done
	@echo 'Installing the $* tools into .venv/'
	@$(PIP) install --group $*
	@touch $@
