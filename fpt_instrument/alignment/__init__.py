"""What the frames say of how the bench is wired and aligned, with no calibration and in any focus."""
