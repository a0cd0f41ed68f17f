"""The method of Han & Brandt (2023): an ePSF for each frame, with every star held at its Gaia flux."""
