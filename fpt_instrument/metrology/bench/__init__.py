"""What maps of a mirror, step standards and a target say about the instrument."""
