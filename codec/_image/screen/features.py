"""The numbers of the mixer's features. Each feature runs from 0 to 63.

The first 16 of every decision are the gaps between the sixteen predictions and what is asked about.
Sizes are in half octaves. A colour's *standing* is whether it is the guess, possible or refused.
"""

# Of a guess.
MEMORY_STATES = 16  # six: each memory's counts, and its standing
MATCH_STATE, RIVAL_STATE = 22, 23  # the distance and the standing of each match
NEIGHBOURS_WITH_IT = 24  # as bits
NEIGHBOURS_ALIKE = 25  # as bits, for six pairs
GUESS_USES = 26
MATCH_LEAD = 27  # over the rival
OUTCOMES_AROUND = 28  # how the pixels to the left, above, and above to the right were coded
GUESSES_LEFT = 29  # and how many were refused
RUN_ABOVE, RUN_LEFT = 30, 31  # how long the flat runs are

# Of a palette's colour, and of a sample's bit.
TALLY_STATES = 16  # six: how often the answer was yes and no, in hashed contexts

# Of a palette's colour. Its last four features are 0.
COLOUR_USES = 22
FIRST_MISSES = 23  # by how much the predictions missed the first sample
WAY = 24  # its place in the palette's row, and the number of refusals
OTHERS_USES = 25  # three: the row's other colours

# Of a sample's bit. Sizes are in units of that bit. Its last feature is 0.
ERRORS_AROUND = 22  # of the adaptive prediction
SPREAD = 23  # of the predictions, and whether this is the third channel
ERROR_BEFORE = 24  # in the channel before, or else in the pixel before
MATCH_DISTANCE = 25
REFUSED_BRANCHES = 26  # which values of the bit lead toward a refused colour
REFUSALS = 27
HIGHER_BITS = 28
MATCH_BRANCH = 29  # which value of the bit leads toward the match
BRIGHTNESS = 30  # of the adaptive prediction
UNUSED = 31
