"""Numbers from a height map: map, scene, measurements, placement, verdicts. Nothing here opens a file."""
