"""The public functions and estimators that inpaint and deblur."""
