"""Build the compiled family against the installed cmix: python setup.py build_ext --inplace"""

from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

import cmix

numpy_root = Path(numpy.__file__).parent
extension = Extension(
    "compiled_waiting_times",
    ["compiled_waiting_times.pyx"],
    include_dirs=[numpy.get_include()],
    # NumPy's own variates, which take the bitgen_t that cmix passes.
    library_dirs=[str(numpy_root / "random" / "lib"), str(numpy_root / "_core" / "lib")],
    libraries=["npyrandom", "npymath", "m"],
)
setup(ext_modules=cythonize([extension], include_path=[cmix.get_include()], build_dir="build"), py_modules=[])
