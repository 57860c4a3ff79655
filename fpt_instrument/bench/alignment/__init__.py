"""Each frame's LED and colour, the array's place in the stop, and what is wrong with either."""
