"""The command line that the examples share, and the public data sets."""

import argparse
import os
import warnings
from pathlib import Path

import matplotlib
import numpy as np

import cmix

matplotlib.use("Agg")

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("CMIX_DATA") or ROOT / "data").resolve()
#: Each data set of Sudyanti and Rao: its file, and its region or the file that holds it.
PAPER_DATA = {
    "edge_normal": ("edge_normal", cmix.Interval(0, 1)),
    "beta_spikes": ("beta_spikes", cmix.Interval(0, 1)),
    "island": ("island_points", "island.geojson"),
    "chicago": ("chicago_homicides", "chicago_community_areas.geojson"),
    "gvhd": ("gvhd_control", cmix.Box([0] * 4, [1024] * 4)),
}


def missing_message(path: Path) -> str:
    """Where a data set comes from, by its row in docs/data.md."""
    about = []
    for table in (ROOT / "docs" / "data.md").read_text(encoding="utf-8").split("\n\n"):
        header, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in table.splitlines())
        for row in rows:
            if f"`{path.name}`" in row[0]:
                about = [f"  {title}: {cell}" for title, cell in zip(header[1:], row[1:], strict=True) if cell]
    advice = "Save it there, or name its folder in CMIX_DATA. docs/data.md describes all the data sets."
    return "\n".join([f"{path} is missing.", *about, advice])


class Session:
    """One run of an example: where its data are, where its figures go, and how long it may take."""

    def __init__(self, description: str, parser: argparse.ArgumentParser | None = None) -> None:
        parser = parser or argparse.ArgumentParser()
        parser.description = description
        parser.add_argument("--data", type=Path, default=DATA, help="the folder of the public data sets")
        parser.add_argument("--output", type=Path, default=Path("output"), help="the folder for figures")
        parser.add_argument("--quick", action="store_true", help="chains far too short to trust, as a smoke test")
        self.arguments = parser.parse_args()
        self.quick = self.arguments.quick
        if self.quick:
            warnings.simplefilter("ignore", UserWarning)

    def lengths(self, **full: int) -> dict[str, int]:
        """Arguments for ``fit``: these, or very short chains in a quick run."""
        return {"rng": 0} | ({"draws": 15, "warmup": 25, "thin": 1, "chains": 1} if self.quick else full)

    def path(self, name: str) -> Path:
        if not (path := self.arguments.data / name).exists():
            raise SystemExit(missing_message(path))
        return path

    def table(self, name: str) -> np.ndarray:
        return np.genfromtxt(self.path(f"{name}.csv"), delimiter=",", names=True, dtype=None, encoding="utf-8")

    def split(self, name: str) -> tuple[np.ndarray, np.ndarray, cmix.Constraint]:
        """The training rows, the test rows and the region of one of the paper's data sets."""
        file, region = PAPER_DATA[name]
        table = self.table(file)
        X = np.column_stack([table[column] for column in table.dtype.names if column != "split"]).astype(float)
        region = cmix.Polygon.from_file(self.path(region)) if isinstance(region, str) else region
        return X[table["split"] == "train"], X[table["split"] == "test"], region

    def save(self, figure, name: str) -> None:
        self.arguments.output.mkdir(parents=True, exist_ok=True)
        figure.savefig(path := self.arguments.output / f"{name}.png", dpi=40 if self.quick else 150)
        print(f"saved {path}")
