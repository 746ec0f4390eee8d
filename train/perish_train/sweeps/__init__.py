"""Many runs at once: the `jobs` that are given to workers, and their `summary`."""
