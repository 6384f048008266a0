"""The compiled steps of the selection and outlier models."""
