"""Arrays on the CPU or a GPU, and the few operations in which a fit spends its time.

Images are [y, x]. Spectra are [kx, ky], with zero frequency in the middle. Both are complex64, or float32 if real.
"""
