"""Cameras, LED arrays and stages. A lab's own driver implements these and registers an entry point."""

from .interfaces import Camera, Frame, Instrument, LedArray, LedFault, Stage

__all__ = ["Camera", "Frame", "Instrument", "LedArray", "LedFault", "Stage"]
