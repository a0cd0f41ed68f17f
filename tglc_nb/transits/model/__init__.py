"""A planet's light curve, its parameters, and what is known of them and of the star."""
