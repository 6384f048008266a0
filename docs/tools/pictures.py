"""Copy the figures that the site's tutorials drew to the files that their Markdown shows. Run by `make pictures`."""

import base64

import nbformat
from jupyter_cache import get_cache
from pages import BLOCK, ROOT, TUTORIALS

#: Where MyST-NB leaves each tutorial as a notebook, and the cache that holds their outputs.
NOTEBOOKS = ROOT / "build" / "jupyter_execute" / "tutorials"
CACHE = ROOT / "build" / "site-work" / "tutorials"

if __name__ == "__main__":
    for page in TUTORIALS:
        _, notebook = get_cache(CACHE).merge_match_into_notebook(nbformat.read(NOTEBOOKS / f"{page.stem}.ipynb", 4))
        cells = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]
        for block, cell in zip(BLOCK.finditer(page.read_text(encoding="utf-8")), cells, strict=True):
            if block["picture"]:
                (image,) = (out["data"]["image/png"] for out in cell["outputs"] if "image/png" in out.get("data", {}))
                (page.parent / block["picture"]).write_bytes(base64.b64decode(image))
