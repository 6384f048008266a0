"""The compiled steps. What is not in a subfolder serves mixtures and parametric models alike."""
