"""Phases to height. Arrays in, arrays out."""
