"""Inpainting and deblurring: a data step and the denoiser, in turn."""
