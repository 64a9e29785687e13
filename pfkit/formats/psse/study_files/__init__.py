"""PSS/E's study files: subsystems (.sub), monitored elements (.mon) and contingencies (.con).

Each has a module with its ``MEANING``, and ``statements`` has what they share. A statement that is not
understood, or that names what the case lacks, gets a warning at its line. Whatever it belongs to is then left
out or marked as a whole, and the rest of the file is used.
"""
