"""Methods for a whole line or well. Gathers have the shape (traces, time), and Z is up.

They name scipy's parts in full, so that each is loaded at its first use, and never by a node.
"""
