"""From one tile's frames to its heights and doubt: a start, its regions, their steps, one surface."""
