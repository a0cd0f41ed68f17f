"""The linear problem that every step poses: its terms, their priors, and time scales."""
