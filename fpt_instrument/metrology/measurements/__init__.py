"""Plain functions from a map or its scene to a typed answer."""
