"""A simulated instrument: optics, samples, devices, and a wire-level virtual bench."""
