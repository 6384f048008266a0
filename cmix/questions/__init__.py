"""What users ask of a density: distribution functions, marginals, conditionals and levels."""
