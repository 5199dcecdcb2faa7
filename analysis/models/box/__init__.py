"""A room from its size: the direct path and the mirror images of a box, over a reverberant tail.

An image of n reflections at the distance d has the power G g^n / d^2 (Allen and Berkley's image method). The tail is
that of room electromagnetics, known at second hand: in the volume V with the surface S, its power at the delay t is

    P(t) = A exp(-t / T) / V,    T = -4 V / (c S ln g)      (Eyring)

So materials that were fitted in one room give the channel of another. Read `images`, `generator` and then `fit`.
"""
