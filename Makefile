PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
TOOLS := build/wheel-tools
COMPILED := $(shell find cmix -name '*.pyx' -o -name '*.pxd' -o -name '*.pxi' -o -name '*.h')
PYTEST := -m pytest -q -n 2 --dist loadgroup
# The tests run in two processes, which BLAS threads would only crowd.
ONE_THREAD := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1

.PHONY: demo test test-long lint site pictures reproductions benchmarks planted-bugs sanitize clean
.PHONY: wheel wheel-windows test-windows test-arm

demo: $(VENV)/built
	$(BIN)/python examples/demo.py

test: $(VENV)/with-test
	$(ONE_THREAD) $(BIN)/python $(PYTEST) -m "not long"

test-long: $(VENV)/with-test
	$(ONE_THREAD) $(BIN)/python $(PYTEST) -m long

lint: $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(filter-out %.h,$(COMPILED)) examples/extending/*.pyx
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# A tutorial or an example runs again only if its own code has changed, or build/site-work has been removed.
site: $(VENV)/with-docs
	$(BIN)/python docs/tools/assemble.py build/site-work/source
	$(ONE_THREAD) $(BIN)/python -m sphinx --fail-on-warning --conf-dir docs --doctree-dir build/site-work/doctrees \
		build/site-work/source build/site
	@echo "Open build/site/index.html"

pictures: site
	$(BIN)/python docs/tools/pictures.py

reproductions: $(VENV)/built
	$(BIN)/python benchmarks/reproductions.py --write

# The wheel is built from the sdist, which shows that the sdist is complete. It needs Linux.
# Zig links it against glibc 2.28, whichever this machine has.
wheel: $(TOOLS)/ready
	rm -rf build/unrepaired dist/*manylinux*.whl
	CMIX_TARGET=linux_$$(uname -m) $(TOOLS)/bin/python -m build --no-isolation --outdir build/unrepaired
	PATH="$(abspath $(TOOLS)/bin):$$PATH" auditwheel repair --plat manylinux_2_28_$$(uname -m) --only-plat \
		--wheel-dir dist build/unrepaired/*.whl
	mv build/unrepaired/*.tar.gz dist
	$(TOOLS)/bin/twine check --strict dist/*

# These need Linux and micromamba, and the tests need Wine or QEMU. TESTS="..." replaces their usual subset.
wheel-windows: $(TOOLS)/ready
	$(TOOLS)/bin/python platforms/emulated.py wheel windows

test-windows test-arm: test-%: $(TOOLS)/ready
	$(TOOLS)/bin/python platforms/emulated.py test $* $(TESTS)

$(TOOLS)/ready:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install -q auditwheel build patchelf twine \
		"setuptools>=77" "Cython>=3.1" "numpy>=2.0" "ziglang~=0.17.1"
	touch $@

benchmarks: $(VENV)/with-test $(VENV)/with-benchmark
	for name in answers queries sweeps incomplete scaling selection regression mixing families accuracy populations \
		groups real_studies calibration; do $(BIN)/python benchmarks/$$name.py || exit 1; done
	$(BIN)/python benchmarks/coverage.py --chains 1 --warmup 300 --draws 200 --thin 10

planted-bugs: $(VENV)/with-test
	$(ONE_THREAD) $(BIN)/python tests/planted_bugs.py

# The tests on a copy built with bounds checks and AddressSanitizer. It needs GCC on Linux.
sanitize: $(VENV)/with-test
	rm -rf build/checked && mkdir -p build/checked
	git ls-files -co --exclude-standard | xargs cp --parents -t build/checked
	cd build/checked && CMIX_SANITIZE=1 $(abspath $(BIN))/python setup.py -q build_ext --inplace
	cd build/checked && $(ONE_THREAD) CMIX_REPLICATES=60 PYTHONPATH=$$PWD CMIX_DATA=$(abspath $(or $(CMIX_DATA),data)) \
		LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1:malloc_context_size=0 \
		$(abspath $(BIN))/python $(PYTEST)

clean:
	rm -rf build dist output $(VENV) *.egg-info
	find cmix -name '*.so' -delete

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/built: pyproject.toml setup.py platforms/compilers.py $(COMPILED) | $(BIN)/python
	@echo "Installing the dependencies and compiling $(words $(filter %.pyx,$(COMPILED))) modules, which takes a minute or two"
	@$(BIN)/python -m pip install --verbose --editable . > $@.log 2>&1 & pid=$$!; shown=0; \
	while kill -0 $$pid 2>/dev/null; do sleep 1; \
		started=$$(grep -c "building 'cmix" $@.log); \
		[ $$started -lt $$((shown + 2)) ] || { shown=$$started; echo "  compiling module $$shown"; }; \
	done; wait $$pid || { cat $@.log; exit 1; }
	touch $@

# An extra's packages alone: asking pip for ".[extra]" would compile the library again.
.PRECIOUS: $(VENV)/with-%
$(VENV)/with-%: $(VENV)/built
	@echo "Installing the packages for '$*'"
	@$(BIN)/python -c "import tomllib; project = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
		print(*project['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(BIN)/python -m pip install -q --requirement $@.txt
	touch $@
