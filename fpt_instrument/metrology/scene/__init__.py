"""One division of a map into its ground and a tree of features, which every measurement reads."""
