"""Tiles to one surface. Arrays in, arrays out."""
