"""What logical cycles are worth: the network, the control, the choice and the confidence."""
