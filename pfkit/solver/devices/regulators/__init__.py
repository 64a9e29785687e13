"""Series regulators, which vary a line's reactance or susceptance to keep a flow or a voltage in a band."""
