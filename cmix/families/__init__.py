"""Component families: the contract, and one file for each built-in family."""
