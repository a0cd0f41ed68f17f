"""Arrays in, arrays out: the ePSF, the sky, masks, noise and the two methods. Internal."""
