"""One module for each command of ``pfkit``."""
