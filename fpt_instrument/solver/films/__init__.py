"""A film's plateaus, and their thickness."""
