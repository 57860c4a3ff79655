"""Fields to regions on which the surface is continuous, and a wrap for each."""
