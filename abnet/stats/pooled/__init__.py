"""Figures that are no sums, such as quantiles and ranks, found from masked counts alone."""
