"""The largest input that pfkit takes. ``docs/limits.md`` states the same figures for users."""

FILE_BYTES = 1 << 30
LINE_BYTES = 1 << 20
PARSER_DEPTH = 512
DECLARED_COUNT = 100_000
INCLUDE_DEPTH = 8
INCLUDED_FILES = 100
ERRORS = 100
DIAGNOSTICS = 1000  # This many warnings are listed, and as many notes.
