"""The search of the frames that chooses a step whose wrap is in question."""
