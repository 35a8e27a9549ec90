"""What is added to the loss, a file each."""
