"""Measuring noise from sampled blocks."""
