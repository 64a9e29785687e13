"""The tools for whoever maintains a format, which ``pfkit grammar`` runs. Private.

``starting`` creates a grammar folder, ``checking`` and ``grammar_analysis`` find the faults in one, ``cases``
runs its test cases, and ``describing`` lists its records and fields.
"""
