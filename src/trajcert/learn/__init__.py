"""Learning a certificate from runs. This is the only layer that uses torch.

The *warm-up* runs are for training. The *pool* is the other N runs, which give the risk bound. A pool run is *counted*
if it affected the result: *picked* (the learner fitted to it) or *discarded* (it counts as failed). It is *hopeless* if
it fails whatever is learned, as a crash does.
"""
