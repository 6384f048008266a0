"""A Sphinx extension that links the public names in any page to the reference, and checks that it has them all."""

import inspect
import re
from functools import cache

from docutils import nodes
from reference import members, public_names
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util import logging

_NAME = re.compile(r"([\w.]+)(\(.*\))?", re.S)


@cache
def _targets() -> dict[str, str]:
    """Each way of writing a name, and the name in full. A method that is a plain word counts only as a call."""
    targets: dict[str, str] = {}
    owners: dict[str, list[str]] = {}
    # Base classes come first, so that an inherited method leads to the class that introduces it.
    for name, thing in sorted(public_names().items(), key=lambda item: len(getattr(item[1], "__mro__", ()))):
        short = name.rpartition(".")[2]
        targets[name] = name
        if not inspect.isclass(thing):
            if "_" in short:
                targets[short] = name
            continue
        targets[short] = name
        for member in members(thing):
            full = targets[f"{name}.{member}"] = targets[f"{short}.{member}"] = f"{name}.{member}"
            if short.endswith("Posterior"):
                targets.setdefault(f"posterior.{member}", full)
                targets.setdefault(f"{member}()", full)
                if "_" in member and callable(getattr(thing, member)):
                    targets.setdefault(member, full)
            owners.setdefault(member, []).append(full)
    for member, found in owners.items():
        if len(found) == 1:
            targets.setdefault(f"{member}()", found[0])
    return targets


def _link_names(app: Sphinx, tree: nodes.document) -> None:
    for literal in list(tree.findall(nodes.literal)):
        match = _NAME.fullmatch(literal.astext())
        if not match or _is_linked_or_title(literal):
            continue
        if target := _targets().get(match[1]) or (match[2] and _targets().get(f"{match[1]}()")):
            link = addnodes.pending_xref("", literal.deepcopy(), refdomain="py", reftype="obj", reftarget=target)
            literal.replace_self(link)


def _is_linked_or_title(node: nodes.Node) -> bool:
    kinds = (nodes.reference, addnodes.pending_xref, addnodes.download_reference, nodes.title)
    return isinstance(node, kinds) or (node.parent is not None and _is_linked_or_title(node.parent))


def _check_reference(app: Sphinx, env: object) -> None:
    for name in sorted(set(_targets().values()) - set(app.env.domains["py"].objects)):
        logging.getLogger(__name__).warning("%s is missing from the reference", name)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-read", _link_names)
    app.connect("env-check-consistency", _check_reference)
    return {"parallel_read_safe": True}
