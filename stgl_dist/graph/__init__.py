"""Snapshots: in memory, on disk, and read from the files and objects that users have."""
