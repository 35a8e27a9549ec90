"""What a report says about the input and the fit, beyond the factors."""
