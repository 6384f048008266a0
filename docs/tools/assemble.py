"""Gather the site's source in a folder, so that nothing generated lies among the pages. Run by `make site`."""

import sys
from pathlib import Path

from gallery import gallery_sources
from pages import DOCS, site_pages
from reference import MODULES, reference_pages


def assemble(source: Path) -> None:
    texts = site_pages(source) | reference_pages()
    texts |= {f"scripts/{name}": text for name, text in gallery_sources().items()}
    texts["api.md"] += "\n```{toctree}\n:hidden:\n\n" + "".join(f"reference/{name}\n" for name in MODULES) + "```\n"
    files = {source / name: text.encode() for name, text in texts.items()}
    files |= {source / path.relative_to(DOCS): path.read_bytes() for path in DOCS.rglob("*.png")}

    # What sphinx-gallery wrote is kept, because it spares running the unchanged examples again.
    for path in list(source.rglob("*.*")):
        if path.is_file() and path not in files and not path.is_relative_to(source / "gallery"):
            path.unlink()
    for path in source.glob("gallery/**/*.py"):
        if source / "scripts" / path.relative_to(source / "gallery") not in files:
            path.with_suffix(".rst").unlink(missing_ok=True)
    for path, content in files.items():
        if not path.exists() or path.read_bytes() != content:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)


if __name__ == "__main__":
    assemble(Path(sys.argv[1]).resolve())
