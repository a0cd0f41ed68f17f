"""The frames in memory, without cosmic rays."""
