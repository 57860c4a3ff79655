"""Capture, result and profile files, importers and exporters."""
