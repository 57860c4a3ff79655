"""A sample against a good one: what departs from it, and what was not seen."""
