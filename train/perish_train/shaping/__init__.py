"""Less noisy rewards, and actions that correct TB. The wrappers and the `VecEnv` share them."""
