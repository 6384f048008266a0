"""The densities that draws stand for, and their masses. Posteriors and figures share them."""
