"""Factors in a file. docs/saving.md has the format, which every later release must go on reading."""
