"""A result: its files, and what is made from them."""
