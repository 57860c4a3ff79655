"""Runs the stages, on cores or a cluster. Of the rooms that solve, only this one opens files."""
