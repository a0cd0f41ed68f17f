"""Names, TESScut, Gaia, published light curves and the cache. Nothing here connects at import."""
