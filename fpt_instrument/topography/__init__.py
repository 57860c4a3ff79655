"""Capture in, result out: survey, tiling, stitching and reliability."""
