"""Build every Cython module under cmix/. CMIX_SANITIZE=1 adds bounds checks and AddressSanitizer."""

import gc
import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

sys.path.insert(0, str(Path(__file__).parent / "platforms"))
import compilers

SANITIZE = os.environ.get("CMIX_SANITIZE") == "1"
JOBS = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
NUMPY = compilers.NUMPY_INCLUDE

# These let loops use vector instructions, and none of them changes a result.
COMPILE = ["-g0", "-ftree-vectorize", "-fstrict-aliasing", "-fno-math-errno", "-fno-trapping-math", "-Wno-psabi"]
# Most of the C that Cython writes is glue to Python, and optimising it is most of a build's time.
# So only the modules of vector routines and random variates get more than -O1.
HOT = ("simd", "streams", "density")
LINK = []
if SANITIZE:
    COMPILE += ["-O2", "-g1", "-fno-omit-frame-pointer", "-fsanitize=address,bounds"]
    COMPILE += ["-fno-sanitize-recover=all"]
    LINK += ["-fsanitize=address,bounds"]


def extension(source: Path) -> Extension:
    draws_variates, has_header = source.stem == "streams", source.with_suffix(".h").exists()
    level = "-O2" if source.stem in HOT else "-O1"
    return Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[str(NUMPY), "cmix/numerics"],
        depends=[header.as_posix() for header in Path("cmix").rglob("*.h")] if has_header else [],
        library_dirs=[str(NUMPY.parents[1] / "random" / "lib"), str(NUMPY.parent / "lib")],
        libraries=["npyrandom", "npymath", "m"] if draws_variates else ["m"],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        extra_compile_args=[level, *COMPILE],
        extra_link_args=LINK,
    )


# Where Cython's workers are spawned, each imports this file.
if __name__ == "__main__":
    compilers.require_compiler()
    # Cython keeps its syntax trees to the end, so looking for garbage among them wastes a quarter of its time.
    gc.disable()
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
            "optimize.unpack_method_calls": False,
        },
    )
    # The longest go first: those with vector routines, and then the largest.
    extensions.sort(key=lambda module: (not module.name.endswith(HOT), -os.path.getsize(module.sources[0])))
    setup(
        ext_modules=extensions, cmdclass={"build_ext": compilers.BUILD_EXT}, options={"build_ext": {"parallel": JOBS}}
    )
