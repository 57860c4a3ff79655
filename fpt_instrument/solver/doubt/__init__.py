"""From what a fit leaves to the doubt and uncertainty of each height."""
