"""What a device sends: bands, data rates and regions, and the layout, coding and hop plan of a frame."""
