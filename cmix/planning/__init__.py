"""Plan: every "auto" and default length is resolved here, into a frozen dataclass."""
