"""Every tuned number of the method. docs/multiview.md has the same table.

Lengths are in box widths.
"""

# What makes a set.
LEAST_ADVANTAGE = 2.0  # the odds of leaking that chance gives, over its own
MOST_STRETCH = 2.0  # its leak over that of a rigid ball, and the factor by which its area may vary
ROUND = 1.2  # a stretch that a true ball may show by chance
APART = 0.05  # the share of the leak that other trajectories take from a body that is on its own
LEAST_RADIUS = 2.0
FEWEST_MEMBERS = 12  # fewer tracks keep company by chance
MOST_SHARE = 0.55  # of all trajectories; a larger set is the complement of a smaller one

# What makes an eddy.
LEAST_TURNS = 0.9
MOST_DENT = 0.02  # the area that a core's outline lacks to be convex, over its own
MOST_ASPECT = 5.0  # its greatest distance from the peak over its least
MOST_SPREAD = 1.5  # the factor by which its radius of gyration may grow

# Whose water is whose.
SHARED = 0.25  # of the smaller of two sets, for them to have the same water
REACH = 2.0  # radii of gyration, beyond which water has left its set
PRESSED = 2.0  # the squared distance of two waters over their variance, at which they merge
LEAST_STAY = 2  # steps for which two cores stay together, if no later window finds them as one
HORIZON = 2  # window lengths for which water is followed beyond its own window

# How trajectories count in boxes.
CROWDED = 6  # with fewer in a box, chance leaves boxes empty and neighbours uncoupled
# Water that is not followed mixes in too. A box counts as holding at least this share of the usual
# number, or lone trajectories would be perfectly coherent. Nearer to 1, chance would weigh more.
FLOOR = 0.4

# How hard the search looks. These trade time for sets that it might miss or place badly.
VECTORS = 8
SCALE_RATIO = 3  # between the boxes of two searches
PROBE_BLOCKS, PROBE_STEPS = 2, 16
MATES, FEWEST_SNAPSHOTS = 200, 8  # box-mates that place a boundary well enough
