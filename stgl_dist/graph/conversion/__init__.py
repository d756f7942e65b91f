"""Rows become a store, by an external sort in bounded memory."""
