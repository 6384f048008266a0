"""Build every Cython module under cmix/. CMIX_SANITIZE=1 adds bounds checks and AddressSanitizer."""

import os
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

SANITIZE = os.environ.get("CMIX_SANITIZE") == "1"
JOBS = os.cpu_count() or 1
NUMPY = Path(numpy.get_include())

# Neither flag changes a result: they let sqrt and comparisons use vector instructions.
COMPILE = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-Wno-psabi"]
LINK = []
if SANITIZE:
    COMPILE += ["-O2", "-g1", "-fno-omit-frame-pointer", "-fsanitize=address,bounds"]
    COMPILE += ["-fno-sanitize-recover=all"]
    LINK += ["-fsanitize=address,bounds"]


def extension(source: Path) -> Extension:
    draws_variates = source.stem == "streams"
    return Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[str(NUMPY), "cmix/numerics"],
        depends=[header.as_posix() for header in source.parent.glob(f"{source.stem}*.h")],
        library_dirs=[str(NUMPY.parents[1] / "random" / "lib"), str(NUMPY.parent / "lib")],
        libraries=["npyrandom", "npymath", "m"] if draws_variates else ["m"],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        extra_compile_args=COMPILE,
        extra_link_args=LINK,
    )


setup(
    ext_modules=cythonize(
        [extension(source) for source in sorted(Path("cmix").rglob("*.pyx"))],
        build_dir="build/sanitize" if SANITIZE else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": SANITIZE,
            "cdivision": True,
            "cpow": True,
            "auto_pickle": False,
        },
    ),
    options={"build_ext": {"parallel": JOBS}},
)
