"""From the fitted model to each star's flux, errors, flags and check."""
