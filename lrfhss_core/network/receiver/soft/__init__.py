"""The soft decoder: hops at their real frequencies, the SINR of each bit, and the information that gets through."""
