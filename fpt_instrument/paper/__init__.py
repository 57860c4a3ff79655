"""The paper's two algorithms, as published."""
