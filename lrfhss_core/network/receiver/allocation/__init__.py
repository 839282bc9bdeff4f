"""Gateways whose demodulators follow a policy, or also serve the frames that lost their headers."""
