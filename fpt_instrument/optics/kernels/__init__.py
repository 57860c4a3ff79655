"""Compiled inner loops. Numba builds them for this processor once and caches the result."""
