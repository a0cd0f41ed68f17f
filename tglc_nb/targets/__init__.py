"""The spellings of a star, and finding it in a table. Nothing here needs the network. Internal."""
