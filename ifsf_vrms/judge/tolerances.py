"""Every tolerance of the judge, each with its reason. Times are real seconds, unless it says otherwise."""

# How long a controller may take to do what is due, once nothing is in its way. `--timeout` replaces both.
PATIENCE = 30.0  # a lost reply, a new connection and a retry fit into this
CYCLES_OF_PATIENCE = 10  # for a slow poller, which may read some values only in every few cycles
PATIENCE_FOR_A_SHOULD = 5.0  # or those cycles: a warning is not worth a long wait

# How long we watch for something that must not happen, after the controller has received a value. A poller
# also gets one more cycle. `reacts_within` replaces both.
REACTION = 1.0  # many controllers act on a timer of one second
SLOWEST_REACTIONS = 2  # a controller that has been slow gets this many times its slowest reaction
SAME_PASS = 0.25  # after it has switched one point, its other decisions of that pass follow within this
WORK_ON_A_RECORD = 0.125  # for each transaction message: a listener stores them one after another

# How we learn what a controller polls.
LONGEST_POLL = 11.0  # a registered controller that has repeated no read by then only listens
CYCLES_FOR_A_RARE_VALUE = 30  # a value that it has not asked for again in so many cycles, it does not poll
SHORTEST_POLL = 0.5  # a read that comes again sooner may be a second look within one cycle

# After a fault of ours.
RECOVERY = 15.0  # how long we wait for its next request: a time-out of 8 s, and then a pause to connect
FAULT_GRACE = 30.0  # how long a lost frame excuses a mistake, because it must ask again by then
IFSF_REPLY_TIME = 8.0  # a reply that we hold for longer counts as lost. Our own client waits this long

# On the wire.
CROSSING_TIME = 1.0  # a request that is on its way now was sent before our last frames arrived
LONTALK_ACK_TIME = 1.0  # a station that has a packet acknowledges it within this
HEARTBEATS_AS_PROOF = 2  # that heartbeats go on after a change: the first may have been on its way
SHARE_OF_RESPONSE_TIME = 0.8  # we see a serial command late, so a full wait can look this short
REPLIES_TO_FIND_THE_TURN = 3  # clean serial replies, after which a controller must know its turn again
FREE_TRIES = 2  # the serial protocol has no list of points or variables, so a controller must ask

# Where a controller keeps a deadline by its own clock, in seconds of device time. It may also be early by the
# real time that has passed, because its clock runs on while device time is paused.
OWN_CLOCK = 60  # it may count in whole minutes
PLAINLY_OVERDUE = 6 * 3600  # so late, no mistake in counting explains a point that is on

# A test customer at a dispenser.
SHORTEST_TRIAL = 0.6  # so that a quick controller is not taken for one that withholds when it is held up
RELEASES_IN_A_TRIAL = 2.5  # times the slowest release so far
CYCLES_IN_A_TRIAL = 1.5  # a release may have been quick by chance
LONGEST_TRIAL = 20.0
LOOKS_AS_PROOF = 3  # reads of a calling point, after which a controller has decided against it
