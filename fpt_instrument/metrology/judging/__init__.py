"""From answers and limits to verdicts, and from verdicts to a lot."""
