"""Pixel files, catalogues and light-curve files, to and from plain records. Internal."""
