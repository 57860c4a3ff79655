"""The forward model: what frames an object gives on a described bench. Arrays in, arrays out."""
