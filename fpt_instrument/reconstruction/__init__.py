"""Frames to complex field and height. Arrays in, arrays out."""
