"""Focus, LED geometry, brightness, colour registration and height scale, all from frames."""
