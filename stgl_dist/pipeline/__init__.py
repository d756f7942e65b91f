"""A run from input to result: its stages, checkpoints and checks."""
