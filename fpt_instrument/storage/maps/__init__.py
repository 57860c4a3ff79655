"""Height maps from any file: our results and exports, open formats, and other makers' own."""
