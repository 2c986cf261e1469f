"""All that turns a user's data into `Shots`: events, and sparse changes to the priors."""
