"""The motion of steep arrivals."""

from .sum import Sum


class Steep(Sum):
    """`sum`, less the ground roll that the group's horizontal derivatives predict."""

    name = "steep"
    location = "SP"
    loses_ground_roll = True
