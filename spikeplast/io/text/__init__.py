"""Text encodings, numbers, column headings and TOML."""
