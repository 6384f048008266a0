"""The steps for rows that are not points. Mixtures and selection models share them."""
