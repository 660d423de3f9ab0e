"""Every form of input to one layout and back: axes, batches, masks and regions."""
