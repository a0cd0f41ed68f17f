"""The method of Han & Brandt (2023): an ePSF for each frame, with every star held at its Gaia flux."""

PAPER_WEIGHT_POWER = 1.4  # residuals count as 1 / pixel ** this: Han & Brandt (2023), section 3.4
