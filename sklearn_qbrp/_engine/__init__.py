"""From a noise model and a preset to a denoised stack: plans, regions and tiles."""
