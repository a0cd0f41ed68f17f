"""Find the asteroids, and measure their light."""
