"""Arithmetic on arrays, and sharing it among cores. Nothing here knows of the microscope."""
