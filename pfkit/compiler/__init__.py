"""Compiles format declarations into parsers and printers. Private. It knows nothing of power systems.

``registry`` finds and loads a format's folder, and gives a ``Grammar`` for each revision. ``generator``
compiles that to tables, and ``runtime`` runs the tables over a text. ``parser`` and ``printer`` are the
entry points for reading and writing.
"""
