"""Frames to a description of the bench, with uncertainties. Arrays in, arrays out."""
