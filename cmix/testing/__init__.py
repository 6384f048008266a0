"""Conformance suites for families and constraints. They need the extra: ``pip install "cmix[testing]"``."""

from cmix.errors import import_extra

import_extra("hypothesis", "testing")

from cmix.testing._constraints import check_constraint  # noqa: E402
from cmix.testing._families import check_family  # noqa: E402
from cmix.testing._laws import BrokenLaw  # noqa: E402

__all__ = ["BrokenLaw", "check_constraint", "check_family"]
