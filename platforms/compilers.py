"""The compiler for setup.py: the system's GCC or Clang, or else the Clang that comes with Zig.

Zig builds for Windows, and for any target that CMIX_TARGET names. CMIX_PREFIX is then the folder of that target's
Python, with NumPy installed, unless it is the Python that runs the build.
"""

import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy
from setuptools import Extension
from setuptools.command.build_ext import build_ext

VERSION = f"{sys.version_info.major}.{sys.version_info.minor}"
_SHORT_VERSION = VERSION.replace(".", "")
_PROBE = """
#include <Python.h>
typedef double pair __attribute__((vector_size(16)));
pair twice(pair x) { return x + x; }
"""


@dataclass(frozen=True)
class Target:
    """What Zig calls a platform, and how the names of its compiled modules end."""

    triple: str
    suffix: str

    @property
    def is_windows(self) -> bool:
        return "windows" in self.triple


#: By the tag of the wheel.
TARGETS = {
    "win_amd64": Target("x86_64-windows-gnu", f".cp{_SHORT_VERSION}-win_amd64.pyd"),
    "linux_aarch64": Target("aarch64-linux-gnu.2.28", f".cpython-{_SHORT_VERSION}-aarch64-linux-gnu.so"),
    "linux_x86_64": Target("x86_64-linux-gnu.2.28", f".cpython-{_SHORT_VERSION}-x86_64-linux-gnu.so"),
}


def _chosen_target() -> Target | None:
    """None leaves the choice of compiler to setuptools."""
    name = os.environ.get("CMIX_TARGET")
    if not name and sys.platform != "win32":
        return None
    name = name or sysconfig.get_platform().replace("-", "_")
    if name not in TARGETS:
        raise SystemExit(f"cmix cannot be built for {name}: use a Python for one of {', '.join(TARGETS)}")
    return TARGETS[name]


TARGET = _chosen_target()
_PREFIX = Path(os.environ["CMIX_PREFIX"]) if os.environ.get("CMIX_PREFIX") else None


def _find(pattern: str) -> Path:
    """The folder of a file in the target's Python."""
    assert _PREFIX is not None
    if (path := next(_PREFIX.rglob(pattern), None)) is None:
        raise SystemExit(f"CMIX_PREFIX is {_PREFIX}, which has no {pattern}: install Python and NumPy there")
    return path.parent


PYTHON_INCLUDE = _find("Python.h") if _PREFIX else Path(sysconfig.get_path("include"))
NUMPY_INCLUDE = _find("_core/include/numpy/arrayobject.h").parent if _PREFIX else Path(numpy.get_include())


def _command() -> list[str]:
    if TARGET is None:
        return shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC"))
    # Python's headers define MS_WIN64 only for MSVC.
    defines = ["-DMS_WIN64="] if TARGET.is_windows else []
    return [sys.executable, "-m", "ziglang", "cc", "-target", TARGET.triple, *defines]


def require_compiler() -> None:
    """Stop at once unless the compiler takes vector extensions and finds Python's headers."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "probe.c")
        source.write_text(_PROBE, encoding="utf-8")
        command = [*_command(), f"-I{PYTHON_INCLUDE}", "-O1", "-c", str(source), "-o", str(source.with_suffix(".o"))]
        try:
            run = subprocess.run(command, capture_output=True, text=True, errors="replace")
        except OSError as error:
            failure = str(error)
        else:
            if run.returncode == 0:
                return
            failure = run.stderr.strip() or f"It ended with status {run.returncode}."
    raise SystemExit(f"cmix needs a C compiler, and `{' '.join(_command())}` does not work:\n{failure}\n\n{_cure()}")


def _cure() -> str:
    if TARGET is not None:
        return "Install Zig's Clang with `pip install ziglang`, or install cmix from a wheel. MSVC cannot build it."
    if sys.platform == "darwin":
        return "Install Clang with `xcode-select --install`, or install cmix from a wheel."
    return (
        "Install GCC or Clang and Python's headers (on Debian, `apt install gcc python3-dev`), name another compiler "
        "in the environment variable CC, or install cmix from a wheel."
    )


class _BuildWithZig(build_ext):
    """Compiles and links each module in one call. Zig's own cache spares what has not changed."""

    def get_ext_filename(self, fullname: str) -> str:
        assert TARGET is not None
        return os.path.join(*fullname.split(".")) + TARGET.suffix

    def build_extension(self, ext: Extension) -> None:
        assert TARGET is not None
        module = Path(self.get_ext_fullpath(ext.name))
        module.parent.mkdir(parents=True, exist_ok=True)
        print(f"building '{ext.name}' extension", flush=True)
        options = ["-shared", "-s", "-fwrapv", "-DNDEBUG", *ext.extra_compile_args, *ext.extra_link_args]
        options += [f"-D{name}={value}" for name, value in ext.define_macros]
        options += [f"-I{folder}" for folder in (PYTHON_INCLUDE, *ext.include_dirs)]
        options += [f"-L{folder}" for folder in ext.library_dirs]
        libraries = [f"-l{name}" for name in ext.libraries]
        # The linker leaves other files beside its output, which must stay out of the wheel.
        with tempfile.TemporaryDirectory(dir=module.parent) as folder:
            if TARGET.is_windows:
                libraries += _windows_libraries(Path(folder))
            linked = Path(folder, module.name)
            subprocess.run([*_command(), *options, *ext.sources, *libraries, "-o", str(linked)], check=True)
            linked.replace(module)


def _windows_libraries(folder: Path) -> list[str]:
    """Python's own, and stand-ins for what NumPy's static libraries name because MSVC built them, but never use."""
    for name in ("MSVCRT", "OLDNAMES"):
        (folder / f"lib{name}.a").write_bytes(b"!<arch>\n")
    (symbol := folder / "fltused.c").write_text("int _fltused;\n", encoding="utf-8")
    return [str(symbol), f"-L{folder}", f"-L{PYTHON_INCLUDE.parent / 'libs'}", f"-lpython{_SHORT_VERSION}"]


BUILD_EXT = build_ext if TARGET is None else _BuildWithZig
