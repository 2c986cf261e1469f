"""Raw measurements, as bits or as the chances that analog readout gives."""
