"""Reads and writes each file format. Private.

Lowering turns a parsed document into the network model, and emitting turns a network into records to print.
``reading`` and ``writing`` are the entry points. Each format's package supplies its functions as a
``meaning.Meaning``, which ``registry`` finds. ``common`` and ``reduction`` hold the code that formats share.
"""
