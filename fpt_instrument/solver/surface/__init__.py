"""One surface, bare or under a stack, fitted to the frames of all colours."""
