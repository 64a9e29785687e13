"""Edits of a parsed file. ``editor`` explains the method; the other modules are the three kinds of edit."""
