"""From Linux, build a wheel for Windows or for ARM, and test it under an emulator. The Makefile runs this."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from compilers import VERSION

ROOT = Path(__file__).resolve().parents[1]
#: Every vector routine; each sampler, whose fit is saved, loaded and extended; and the machine's resources.
_TESTS = ("tests/numerics", "tests/storage", "tests/test_resources.py")
_ARM_LIBRARIES = "/usr/aarch64-linux-gnu"


@dataclass(frozen=True)
class Platform:
    """A Python from conda-forge, with its packages from PyPI, which lives in build/platforms."""

    tag: str
    conda_name: str
    #: The tags of the wheels that it takes, and packages that pip on Linux would not see that it needs.
    wheel_tags: tuple[str, ...]
    more_packages: tuple[str, ...]
    #: Paths within its folder.
    python: str
    site_packages: str
    emulator: tuple[str, ...]
    debian_packages: str
    tests: tuple[str, ...]

    @property
    def folder(self) -> Path:
        return ROOT / "build" / "platforms" / self.tag

    @property
    def prefix(self) -> Path:
        return self.folder / "python"


WINDOWS = Platform(
    tag="win_amd64",
    conda_name="win-64",
    wheel_tags=("win_amd64",),
    more_packages=("colorama", "tzdata"),
    python="python.exe",
    site_packages="Lib/site-packages",
    emulator=("wine",),
    debian_packages="wine wine64",
    tests=(*_TESTS, "tests/exactness/test_exact.py"),
)
ARM = Platform(
    tag="linux_aarch64",
    conda_name="linux-aarch64",
    wheel_tags=("manylinux_2_28_aarch64", "manylinux_2_27_aarch64", "manylinux_2_24_aarch64", "manylinux2014_aarch64"),
    more_packages=(),
    python="bin/python",
    site_packages=f"lib/python{VERSION}/site-packages",
    emulator=("qemu-aarch64", "-L", _ARM_LIBRARIES),
    debian_packages="qemu-user libc6-arm64-cross libstdc++6-arm64-cross",
    # QEMU does its arithmetic in software, which is too slow for the long chains of the exact answers.
    tests=_TESTS,
)


def run(*command: str | Path, **variables: str) -> None:
    # Through pipes, because Python does not start under Wine if one of its streams is a file.
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=ROOT, env=os.environ | variables, **pipes) as process:
        process.stdin.close()
        while output := process.stdout.read1():
            sys.stdout.buffer.write(output)
            sys.stdout.flush()
    if process.returncode:
        raise SystemExit(f"`{' '.join(map(str, command))}` ended with status {process.returncode}")


def require_emulator(platform: Platform) -> None:
    lacks_libraries = platform is ARM and not Path(_ARM_LIBRARIES, "lib", "libstdc++.so.6").exists()
    if lacks_libraries or not shutil.which(platform.emulator[0]):
        raise SystemExit(f"these tests need an emulator: on Debian, run `apt install {platform.debian_packages}`")


def install_python(platform: Platform) -> None:
    """The platform's Python with the packages that cmix and its tests import, unless those are there already."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    packages = project["project"]["dependencies"] + project["tool"]["cibuildwheel"]["test-requires"]
    packages += platform.more_packages
    record, wanted = platform.folder / "installed", "\n".join([VERSION, *packages])
    if record.exists() and record.read_text(encoding="utf-8") == wanted:
        return
    if not shutil.which("micromamba"):
        raise SystemExit(f"install micromamba, which fetches a Python for {platform.conda_name} from conda-forge")
    shutil.rmtree(platform.folder, ignore_errors=True)
    source = ["--override-channels", "--channel", "conda-forge", "--platform", platform.conda_name]
    run("micromamba", "create", "--yes", "--quiet", "--prefix", platform.prefix, *source, f"python={VERSION}")
    destination = ["--target", str(platform.prefix / platform.site_packages), "--upgrade", "--only-binary", ":all:"]
    destination += [f"--platform={tag}" for tag in platform.wheel_tags]
    run(sys.executable, "-m", "pip", "install", "--quiet", *destination, "pip", *packages)
    record.write_text(wanted, encoding="utf-8")


def build_wheel(platform: Platform) -> Path:
    """Into dist/. All the platforms compile the same C, which Cython keeps in build/cython."""
    install_python(platform)
    scratch = platform.folder / "build"
    shutil.rmtree(scratch, ignore_errors=True)
    for old in (ROOT / "dist").glob(f"cmix-*-{platform.tag}.whl"):
        old.unlink()
    steps = ["build", "--build-base", str(scratch), "bdist_wheel", "--skip-build", "--plat-name", platform.tag]
    run(sys.executable, "setup.py", "--quiet", *steps, CMIX_TARGET=platform.tag, CMIX_PREFIX=str(platform.prefix))
    (wheel,) = (ROOT / "dist").glob(f"cmix-*-{platform.tag}.whl")
    print(f"Built {wheel.relative_to(ROOT)}", flush=True)
    return wheel


@contextmanager
def emulator_settings(platform: Platform) -> Iterator[dict[str, str]]:
    """The environment variables under which the platform's Python runs."""
    variables = {"OPENBLAS_NUM_THREADS": "1", "MPLCONFIGDIR": str(platform.folder / "matplotlib")}
    if platform is not WINDOWS:
        yield variables
        return
    # Wine's folder has a link to the root of the file system, so it stays out of the clone, which tools walk.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        variables |= {"WINEPREFIX": folder, "WINEDEBUG": "-all"}
        run("wine", "winecfg", "-v", "win10", WINEDLLOVERRIDES="mscoree,mshtml=", **variables)
        # NumPy needs functions that Wine's C library lacks, so Python's own copy is used.
        yield variables | {"WINEDLLOVERRIDES": "ucrtbase=n"}


def test(platform: Platform, wheel: Path, tests: list[str]) -> None:
    # With -P the clone is not on the path, so the tests import the wheel's cmix.
    module = [*platform.emulator, str(platform.prefix / platform.python), "-P", "-m"]
    alone = ["--isolated", "--no-index", "--no-deps", "--disable-pip-version-check", "--root-user-action=ignore"]
    with emulator_settings(platform) as variables:
        run(*module, "pip", "install", "--quiet", "--force-reinstall", *alone, wheel.relative_to(ROOT), **variables)
        run(*module, "pytest", "-q", "-rfEs", "-p", "no:cacheprovider", "-m", "not long", *tests, **variables)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["wheel", "test"])
    parser.add_argument("platform", choices=["windows", "arm"])
    parser.add_argument("tests", nargs=argparse.REMAINDER, help="arguments for pytest, in place of the usual subset")
    arguments = parser.parse_args()
    platform = WINDOWS if arguments.platform == "windows" else ARM
    if arguments.action == "test":
        require_emulator(platform)
    wheel = build_wheel(platform)
    if arguments.action == "test":
        test(platform, wheel, arguments.tests or list(platform.tests))


if __name__ == "__main__":
    main()
