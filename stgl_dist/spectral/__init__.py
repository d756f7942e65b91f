"""The operator and its eigenvectors."""
