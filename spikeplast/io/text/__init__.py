"""Helpers for text files: encodings, compression, numbers, column headings and TOML."""
