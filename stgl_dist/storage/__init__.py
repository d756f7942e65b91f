"""What stores, checkpoints and results share on disk: locks, atomic folders, checksums."""
