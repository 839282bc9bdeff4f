"""What happens to a signal between a device and a gateway."""
