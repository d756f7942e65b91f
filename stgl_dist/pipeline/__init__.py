"""The stages of a run, in order, with their checkpoints."""
