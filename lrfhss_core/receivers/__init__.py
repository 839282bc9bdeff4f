"""Gateways past the paper: capture, other decoders, cancellation, policies and recovery.

docs/receivers.md says what these gateways do, and this folder is how. Its loops are compiled, so they work on arrays
of records and not on tables. Not every such gateway comes here: without an SNR or a table of hops, capture, the erasure
decoders and most allocation on header run in `_fast/`. route.py decides.

The records (flat.py)
---------------------
A *track* is a frame, with all that the gateway has made of it so far. Each step fills in some of its fields. ::

    TRACK, one for each frame, in order of start              HOP, one for each hop, frame after frame
    +---------------------------------------------+           +--------------------------------------+
    | as sent   start, ticks, first_hop, hops ----+---------> | as sent   start, end, channel, power |
    | as heard  headers_received, clean_fragments | <---------+-- frame                              |
    |           header_after, decode_after,       |           | as heard  clean, heard, cancelled    |
    |           drop_after: its *verdict*         |           +--------------------------------------+
    | in pool   asks_after, held, outcome         |                              ^
    +---------------------------------------------+                              | hop
                          ^ frame                                                |
    HOLDER, a frame that holds a demodulator (pool.py)        SPOT, a hop sorted by time and frequency
    SEEN, what a policy is shown of it (own_policy.py)        (hop_index.py)

Only a policy needs to know who holds a demodulator. Without one, a HOLDER is just a tick of release. A *ghost* is a
frame that recovery finds, but that nobody sent. An *outline* is the hops of one frame, which all the tracks of its
class share once they are judged, since only the hops' times matter then.

The steps
---------
Without cancellation, what can be heard of a frame does not depend on the gateway's choices. So each frame is judged
whole, and only then does the pool go through time. With cancellation, the two take turns in every tick. ::

    drawn or replayed frames (stream.py)        a table of hops (tables.py)
                  | layout.py                           | flattening.py
                  +------------------+------------------+
                                     | tracks and hops
                  +------------------+------------------+
                  | no cancellation                     | cancellation
                  v                                     v
    judge each frame whole (judging.py)         +-- timeline.py -------------------------------+
                  | tracks with verdicts        | in each tick (cancellation.py):              |
                  v                             |   1. judge the hops that end (judging.py),   |
    find frames without a header, and           |      and cancel the new packets              |
    ghosts, if asked to (recovery.py)           |   2. judge the hops that they had hit again  |
                  v                             |   3. apply the drop rules                    |
    +-- timeline.py ----------------+           |   4. answer the frames that ask for a        |
    | answer each frame's ask for a |           |      demodulator (asks.py)                   |
    | demodulator in turn (asks.py) |           +----------------------------------------------+
    +-------------------------------+                   |
                  +------------------+------------------+
                                     v
                           tracks with outcomes

Three of these steps have parts of their own.

- To judge a hop, hop_index.py finds its neighbours. Then hits.py applies the collision rule, or rivals.py and soft.py
  the soft decoder. verdicts.py says what that makes of the frame.
- An ask is answered first come, first served (pool.py), or by a policy (policies.py). The policy is the built-in one
  (preempt.py) or a user's (own_policy.py).
- Recovery looks for its targets (targets.py) in what a detector reports as busy (detector.py). It shares the search
  itself (matching.py) with the public `find_frames` (search.py).

There are two short cuts without cancellation. Drawn or replayed frames that have no SNR are judged by the fused kernels
of `_fast/`, and join the diagram as tracks with verdicts. And if a table's gateway differs from the paper's only in how
it judges hops, the paper's own `gateway.serve` takes the place of timeline.py.

The kernels often join tests with `&` and `|`, or count with `int(...)`. That spares a branch where the answer is
close to random, so that the processor would often guess it wrong.
"""
