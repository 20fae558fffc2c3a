"""The inputs that best explain a measurement: the prior, the posterior and the search."""
