"""A plan of exposures, and the runner that carries it out."""
