"""Numbers from a height map: profiles, step heights and roughness."""
