"""Constraints: the contract, shapes, polygons, selection functions and set algebra."""
