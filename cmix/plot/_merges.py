"""What each merge of populations cost."""

from typing import Any

from cmix.description import Array, Indices
from cmix.plot._canvas import BLUE, GREY, ORANGE, adjust_ticks, label, new_axes


def merge_costs(n: Indices, cost: Array, chosen: int, ax: Any) -> Any:
    """A stem for the merge that takes each ``n`` to one fewer. Those above ``chosen`` were made."""
    ax = new_axes(ax)
    ax.axhline(0, color=GREY, linewidth=1)
    for own, color, name in ((n <= chosen, BLUE, "kept apart"), (n > chosen, ORANGE, "merged")):
        if own.any():
            ax.vlines(n[own], 0, cost[own], color=color)
            ax.plot(n[own], cost[own], "o", color=color, label=name)
    ax.set_xlim(1.5, n.max(initial=2) + 0.5)
    adjust_ticks(ax.xaxis, integer=True, min_n_ticks=1)
    label(ax, "populations, n", "cost of merging to n − 1")
    if len(n):
        ax.legend(frameon=False)
    else:
        ax.text(0.5, 0.5, "the rows form one clump, so nothing was merged", ha="center", transform=ax.transAxes)
    return ax
