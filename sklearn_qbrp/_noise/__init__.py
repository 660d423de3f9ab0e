"""What the noise is, and the encoding that makes it white and of variance 1."""
