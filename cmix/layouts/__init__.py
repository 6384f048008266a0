"""How a mixture's rows are held in blocks, and how its chains are built and started."""

from cmix.layouts.base import Layout

__all__ = ["Layout"]
