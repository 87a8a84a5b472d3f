"""The errors that the estimator will make on a structure as built, from its own priors."""
