"""Clusters of rows: components aligned between draws, and components merged into populations."""
