"""How well any filter could do on a tracking problem, and how far a given filter is from that."""

__version__ = "0.1.0"
