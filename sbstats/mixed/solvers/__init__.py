"""A *solver* does the linear algebra of Q = A'WA + P, and knows nothing of ratings or terms.

A has a row for each rating, W holds the ratings' weights, and P is the precision of the effects'
prior (`design`). Parts of the network that share no effect are independent (`parts`). A part is
either `inverted`, at a cost that grows with the cube of its effects, or `swept`, at a cost that is
linear in its ratings.
"""
