"""Whole jobs. The command line, the daemon and the Python interface all call these."""
