"""Tables, diagnostics, array helpers and safe file writing, which every other package uses. Private."""
