"""What `detrend` works with: the sliding biweight, bridges across masks, and wotan's other methods."""
