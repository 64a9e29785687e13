"""Source text, record declarations, the parsed document and its editor. Private: use ``pfkit``."""
