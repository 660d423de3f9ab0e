"""The public functions and estimators that denoise."""
