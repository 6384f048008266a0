"""The examples, each given the heading that sphinx-gallery needs and a note on its data."""

import ast
import os
import re
from pathlib import Path

from pages import DOCS, ROOT
from sections import FOLDERS, SECTIONS

SCRIPTS = sorted(path for path in (ROOT / "examples").glob("*.py") if path.stem not in ("common", "paper"))
DATA = Path(os.environ.get("CMIX_DATA") or ROOT / "data").resolve()

_READS_DATA = re.compile(r"session\.(table|path|split)\(|paper\.trade_off\(")


def needs_data(script: Path) -> bool:
    return bool(_READS_DATA.search(script.read_text(encoding="utf-8")))


def can_run(script: Path) -> bool:
    return DATA.is_dir() or not needs_data(script)


def is_shortened(script: Path) -> bool:
    """The paper's experiments make dozens of fits, so by default only they are shortened."""
    length = os.environ.get("CMIX_GALLERY")
    return length == "quick" or (script.stem.startswith("paper_") and length != "full")


def arguments(settings: object, variables: dict[str, object]) -> list[str]:
    """The command line that sphinx-gallery gives a script."""
    quick = ["--quick"] if is_shortened(Path(str(variables["src_file"]))) else []
    return ["--data", str(DATA), "--output", "figures", *quick]


def gallery_sources() -> dict[str, str]:
    """Each file's name and text."""
    if unplaced := [script.name for script in SCRIPTS if script.stem not in FOLDERS]:
        raise ValueError(f"{unplaced} are in no section of the gallery: add them to docs/tools/sections.py")
    texts = {"GALLERY_HEADER.rst": (DOCS / "gallery.rst").read_text(encoding="utf-8")}
    for folder, title, about, _ in SECTIONS:
        texts[f"{folder}/GALLERY_HEADER.rst"] = f"{title}\n{'-' * len(title)}\n\n{about}\n"
    return texts | {f"{FOLDERS[script.stem]}/{script.name}": _with_heading(script) for script in SCRIPTS}


def position(path: str) -> int:
    """Where a section's folder or a script stands in the gallery."""
    names = list(FOLDERS) if path.endswith(".py") else [section.folder for section in SECTIONS]
    return names.index(Path(path).stem)


def _with_heading(script: Path) -> str:
    """The title is the docstring's first line if that stands alone, and otherwise its first clause."""
    source = script.read_text(encoding="utf-8")
    module = ast.parse(source)
    about = ast.get_docstring(module) or script.stem
    first, _, rest = about.partition("\n\n")
    title = first.rstrip(".") if rest else re.split(r"[.,:;](?:\s|$)|(?<=\?)\s", first)[0]
    title = " ".join(title.split())
    parts = [f"{title}\n{'=' * len(title)}", rest or about, *_notes(script)]
    code = source.splitlines(keepends=True)[module.body[0].end_lineno if ast.get_docstring(module) else 0 :]
    return 'r"""\n' + "\n\n".join(parts) + '\n"""\n' + "".join(code)


def _notes(script: Path) -> list[str]:
    command = f"python examples/{script.name}"
    notes = [f"It makes its own data. In a clone, run ``{command}``."]
    if needs_data(script):
        notes = [f"See :doc:`where to get the data </data>`. Then, in a clone, run ``{command} --data FOLDER``."]
    if not can_run(script):
        notes.append(".. note:: This site was built without the data, so the script was not run.")
    elif is_shortened(script):
        notes.append(
            ".. warning:: These results come from ``--quick``, whose chains are far too short to trust. "
            "``make site CMIX_GALLERY=full`` runs them at full length."
        )
    return notes
