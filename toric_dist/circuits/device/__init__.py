"""Learning a real device's noise from its recorded shots. docs/devices.md gives the method."""
