"""What a caller sees of denoising: functions, estimators, checks and scores."""
