"""Numbers from a height map: steps, features, roughness, recipes and comparisons."""
