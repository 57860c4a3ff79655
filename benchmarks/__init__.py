"""Measurements behind the figures in docs/. Run them with `python run.py bench NAME`."""
