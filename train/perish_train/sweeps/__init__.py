"""Many runs at once: the `jobs`, the `workers` that run them, and their `summary`."""
