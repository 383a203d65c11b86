"""A made-up site, and the digitizers that play it."""
