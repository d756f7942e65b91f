"""The result, its files and its pictures."""
