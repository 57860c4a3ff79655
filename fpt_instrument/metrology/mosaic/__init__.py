"""Joining overlapping maps, which have no stage positions, into one."""
