"""Build every Cython module under cmix/. CMIX_SANITIZE=1 adds bounds checks and AddressSanitizer."""

import os
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

SANITIZE = os.environ.get("CMIX_SANITIZE") == "1"
JOBS = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
NUMPY = Path(numpy.get_include())

# Neither -fno flag changes a result: they let sqrt and comparisons use vector instructions.
COMPILE = ["-g0", "-fno-math-errno", "-fno-trapping-math", "-Wno-psabi"]
# Most of the C that Cython writes is glue to Python, and optimising it is most of a build's time.
# So only the vector routines and the modules that loop over points or components get more than -O1.
HOT = {
    "simd",
    "_polygon",
    "_shapes",
    "density",
    "rejection",
    "streams",
    "outlier_chain",
    "normaliser",
    "measured",
    "shards",
    "integrals",
    "_sums",
    "_transformed",
    "_diagonal",
    "_gaussian",
}
LINK = []
if SANITIZE:
    COMPILE += ["-O2", "-g1", "-fno-omit-frame-pointer", "-fsanitize=address,bounds"]
    COMPILE += ["-fno-sanitize-recover=all"]
    LINK += ["-fsanitize=address,bounds"]


def extension(source: Path) -> Extension:
    draws_variates, has_header = source.stem == "streams", source.with_suffix(".h").exists()
    level = ["-O2", "-ftree-vectorize"] if source.stem in HOT else ["-O1"]
    return Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[str(NUMPY), "cmix/numerics"],
        depends=[header.as_posix() for header in Path("cmix").rglob("*.h")] if has_header else [],
        library_dirs=[str(NUMPY.parents[1] / "random" / "lib"), str(NUMPY.parent / "lib")],
        libraries=["npyrandom", "npymath", "m"] if draws_variates else ["m"],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        extra_compile_args=level + COMPILE,
        extra_link_args=LINK,
    )


# Where Cython's workers are spawned, each imports this file.
if __name__ == "__main__":
    extensions = cythonize(
        [extension(source) for source in sorted(Path("cmix").rglob("*.pyx"))],
        build_dir="build/sanitize" if SANITIZE else "build/cython",
        nthreads=JOBS if hasattr(os, "sched_getaffinity") else 0,
        compiler_directives={
            "language_level": 3,
            "boundscheck": SANITIZE,
            "cdivision": True,
            "cpow": True,
            "auto_pickle": False,
            "binding": False,
        },
    )
    # The vector routines take by far the longest, so they go first.
    extensions.sort(key=lambda module: not module.name.endswith(".simd"))
    setup(ext_modules=extensions, options={"build_ext": {"parallel": JOBS}})
