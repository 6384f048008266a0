"""Building and tuning the chains of the selection and outlier models."""
