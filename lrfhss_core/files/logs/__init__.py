"""The logs of gateways and network servers, and what they say about a network.

A log's text becomes JSON `records`. In them, `formats` finds the reports of each `uplink`. The reports are put on one
`timeline`, `merging` makes one frame of those that tell of the same, and the frames' `counters` show what was lost.
`table` takes these steps in turn, and `summary` and `replay` use its result.
"""
