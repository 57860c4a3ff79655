"""Residuals to doubt and uncertainty. Arrays in, arrays out."""
