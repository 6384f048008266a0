"""The compiled steps of a mixture's sweep."""
