"""What the estimators that denoise, inpaint and deblur share."""
