"""What is minimised: the loss, the weights, and what is done to the data first."""
