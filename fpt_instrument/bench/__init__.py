"""What frames show of the bench that took them."""
