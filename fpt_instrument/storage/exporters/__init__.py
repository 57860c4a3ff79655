"""Results and captures in the formats of other programs."""
