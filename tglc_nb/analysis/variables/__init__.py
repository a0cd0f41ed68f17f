"""The search for variable stars: spectra, the field's noise, models of a curve, and the choice among them."""
