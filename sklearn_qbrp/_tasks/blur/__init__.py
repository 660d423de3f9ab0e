"""The parts of deblurring: the blur, what it leaves unexplained, and the data step."""
