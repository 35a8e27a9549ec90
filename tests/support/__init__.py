"""What the tests share: the real command, sample matrices and the promises."""
