"""The static scene: the ePSF, the sky and every star's level, from the mean image."""
