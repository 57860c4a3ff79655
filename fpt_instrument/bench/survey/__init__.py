"""The optics, fitted to a capture's own frames."""
