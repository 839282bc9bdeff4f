"""The simulator. Settings become a plan, the plan gives frames, and a gateway receives them."""
