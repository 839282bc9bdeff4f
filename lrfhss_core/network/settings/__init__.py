"""What a user sets (scenarios, clocks and gateways), and the plan that these are resolved into."""
