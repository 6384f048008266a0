"""Vector arithmetic, random streams and scalar priors: what every compiled layer builds on."""
