"""The joint method: one static scene, and each frame's change from it, with the stars free to vary."""
