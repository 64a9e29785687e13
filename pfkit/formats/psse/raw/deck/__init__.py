"""Merges a case and its change files into the records that are in force, ready for lowering."""
