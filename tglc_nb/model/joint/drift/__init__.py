"""What changes slowly: the sky, pointing and focus, and how far each star follows them."""
