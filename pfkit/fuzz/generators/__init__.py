"""The generators of the fuzzer's inputs: records, networks, edits and mutations."""
