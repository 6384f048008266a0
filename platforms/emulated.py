"""From Linux, build a wheel for Windows or for ARM, and test it under an emulator. The Makefile runs this."""

import argparse
import os
import shutil
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path

from compilers import VERSION

ROOT = Path(__file__).resolve().parents[1]
#: Every vector routine; each sampler, against exact answers and through a saved file; and the machine's resources.
TESTS = ("tests/numerics", "tests/exactness/test_exact.py", "tests/storage", "tests/test_resources.py")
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
)


def run(*command: str | Path, cwd: Path = ROOT, **variables: str) -> None:
    if status := subprocess.run(command, cwd=cwd, env=os.environ | variables).returncode:
        raise SystemExit(f"`{' '.join(map(str, command))}` ended with status {status}")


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
    steps = ["build", "--build-base", str(scratch), "bdist_wheel", "--plat-name", platform.tag]
    run(sys.executable, "setup.py", "--quiet", *steps, CMIX_TARGET=platform.tag, CMIX_PREFIX=str(platform.prefix))
    (wheel,) = (ROOT / "dist").glob(f"cmix-*-{platform.tag}.whl")
    print(f"Built {wheel.relative_to(ROOT)}", flush=True)
    return wheel


def test(platform: Platform, wheel: Path, tests: list[str]) -> None:
    variables = {"OPENBLAS_NUM_THREADS": "1", "MPLCONFIGDIR": str(platform.folder / "matplotlib")}
    if platform is WINDOWS:
        # NumPy needs functions that Wine's C library lacks, so Python's own copy is used.
        variables |= {"WINEPREFIX": str(platform.folder / "wine"), "WINEDLLOVERRIDES": "ucrtbase=n;mscoree,mshtml="}
        variables |= {"WINEDEBUG": "-all"}
        run("wine", "winecfg", "-v", "win10", **variables | {"WINEDLLOVERRIDES": "mscoree,mshtml="})

    def python(module: str, *arguments: str) -> None:
        # With -P the clone is not on the path, so the tests import the wheel's cmix.
        run(*platform.emulator, platform.prefix / platform.python, "-P", "-m", module, *arguments, **variables)

    alone = ["--isolated", "--no-index", "--no-deps", "--disable-pip-version-check", "--root-user-action=ignore"]
    python("pip", "install", "--quiet", "--force-reinstall", *alone, str(wheel.relative_to(ROOT)))
    python("pytest", "-q", "-rfEs", "-p", "no:cacheprovider", "-m", "not long", *tests)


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
        test(platform, wheel, arguments.tests or list(TESTS))


if __name__ == "__main__":
    main()
