"""Maximum likelihood: the fit, its covariance, its tests and its assumption checks."""
