"""The known formats, and the loading and validation of their grammar folders."""
