"""Each colour's complex field, fitted on its own."""
