"""The backup's step for a delivery whose units have random ages."""
