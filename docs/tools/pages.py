"""The Markdown pages, and what Sphinx needs added to them. In the repository they stay plain Markdown."""

import os
import re
from pathlib import Path

from sections import FOLDERS

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
TUTORIALS = sorted(path for path in (DOCS / "tutorials").glob("*.md") if path.stem != "index")
#: A block of Python, and the stored picture of what it draws.
BLOCK = re.compile(r"^```python\n(?P<code>.*?)^```\n(?:\n!\[(?P<alt>[^\]]*)\]\((?P<picture>[^)]+)\)\n)?", re.M | re.S)

_LINK = re.compile(r"\[([^\]]*)\]\((?!https?:|#)([^)#]+)(#[^)]*)?\)")
_NOTEBOOK = "---\nfile_format: mystnb\nkernelspec:\n  name: python3\n---\n"
_SECTIONS = {
    "Install": "installing",
    "Tutorials": "tutorials/index",
    "Guide": "guide",
    "Gallery": "gallery/index",
    "Reference": "api",
}
#: The pages that stand under the reference. All the others stand under the guide.
_REFERENCE = ["rules", "limits", "file-format"]


def site_pages(source: Path) -> dict[str, str]:
    """Each page's name and text, for a site whose source will be in the folder ``source``."""
    pages = {}
    for path in [*DOCS.glob("*.md"), *DOCS.glob("tutorials/*.md")]:
        name, text = path.relative_to(DOCS).as_posix(), path.read_text(encoding="utf-8")
        text = _with_site_links(text, path.parent, (source / name).parent)
        pages[name] = _NOTEBOOK + BLOCK.sub(_cell, text) if path in TUTORIALS else text
    guide = sorted({path.stem for path in DOCS.glob("*.md")} - {"index", *_REFERENCE, *_SECTIONS.values()})
    pages["index.md"] += _contents([f"{title} <{name}>" for title, name in _SECTIONS.items()])
    pages["guide.md"] += _contents(_as_listed(guide, pages["guide.md"]))
    pages["api.md"] += _contents(_REFERENCE)
    tutorials = _as_listed([path.stem for path in TUTORIALS], pages["tutorials/index.md"])
    pages["tutorials/index.md"] += _contents(tutorials)
    return pages


def _cell(block: re.Match[str]) -> str:
    """A cell that is run, and whose own figure takes the place of the stored picture."""
    alt = f"---\nmystnb:\n  image:\n    alt: >-\n      {block['alt']}\n---\n" if block["alt"] else ""
    return f"```{{code-cell}}\n{alt}{block['code']}```\n"


def _with_site_links(text: str, folder: Path, new_folder: Path) -> str:
    """A link to an example goes to the gallery, and one to another file outside the manual downloads it."""

    def relink(link: re.Match[str]) -> str:
        label, target = link[1], (folder / link[2]).resolve()
        if target.is_relative_to(DOCS) or not target.exists():
            return link[0]
        if target == ROOT / "examples":
            return f"[{label}](/gallery/index.rst)"
        if target.parent == ROOT / "examples" and target.suffix == ".py":
            return f"[{label}](/gallery/{FOLDERS[target.stem]}/{target.stem}.rst)"
        return label if target.is_dir() else f"[{label}](<{os.path.relpath(target, new_folder)}>)"

    return _LINK.sub(relink, text)


def _as_listed(names: list[str], text: str) -> list[str]:
    """In the order of a page's last link to each, and then the others."""
    return sorted(names, key=lambda name: text.rfind(f"({name}.md)") % (len(text) + 1))


def _contents(entries: list[str]) -> str:
    return "\n```{toctree}\n:hidden:\n\n" + "\n".join(entries) + "\n```\n"
