"""The layout of tiles, their wraps over the whole field, and their joins."""
