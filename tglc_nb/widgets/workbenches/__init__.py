"""The widgets that a user starts from, which hold the tabs."""
