"""The logs of gateways and network servers, and what they say about a network."""
