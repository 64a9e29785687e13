"""The fast path, which solves eight outages at once on the factors of the base case."""
