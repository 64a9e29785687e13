"""Works out which cards are in force, from a control file and its change files.

``control`` follows the commands, ``cards`` gathers the cards between them into tables, and ``changes``
applies the change cards to those tables.
"""
