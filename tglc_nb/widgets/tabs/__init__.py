"""The tabs, each of which also works alone, and what they have in common."""
